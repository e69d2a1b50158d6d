package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/history"
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/tenure"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/testkit/testhost"
)

func openLog(t *testing.T, node string) *backbone.Backbone {
	t.Helper()
	log, err := backbone.Open(t.Context(), backbone.Config{Dir: t.TempDir(), Node: node})
	must(t, err)
	t.Cleanup(func() { log.Close() })
	return log
}

// twoLogs gives the logs of the voter alpha, and of beta, which has joined it.
func twoLogs(t *testing.T) (alpha, beta *backbone.Backbone) {
	t.Helper()
	alpha, beta = openLog(t, "alpha"), openLog(t, "beta")
	var subnet byte
	address := func(host byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 203, subnet, host}) }
	testhost.Eventually(t, "an address with free ports", func() error {
		subnet++
		return alpha.InitCluster(t.Context(), address(1))
	})
	token, err := alpha.Token(t.Context(), false, time.Hour)
	must(t, err)
	must(t, beta.Join(t.Context(), token, address(2)))
	return alpha, beta
}

func TestHostThatLagsCatchesUpBeforeItAnswers(t *testing.T) {
	alpha, beta := twoLogs(t)
	record, err := supervisor.EncodeEvents([]supervisor.Event{
		{Origin: "test", Count: 1, Body: supervisor.Membership{Lineage: alpha.Cluster().ID, Version: 1, Voters: map[string]bool{"alpha": true, "beta": false}}},
		{Origin: "test", Count: 2, Body: supervisor.Command{Verb: supervisor.CommandMaintenanceOn, User: "tester"}},
	})
	must(t, err)
	_, err = alpha.Append(t.Context(), record)
	must(t, err)

	outbox, err := backbone.OpenOutbox(t.TempDir())
	must(t, err)
	entries := history.Open(t.TempDir(), beta.Cluster().ID)
	defer entries.Close()
	books, err := ledger.Open(ledger.Config{Node: "beta", Log: beta, Outbox: outbox, History: entries, Logger: slog.New(slog.DiscardHandler), Wall: time.Now})
	must(t, err)
	s := &Server{Log: beta}
	s.Use(&Parts{Ledger: books, Tenure: tenure.New(tenure.Config{Ledger: books})})
	events := func(patience time.Duration) string {
		s.catchUpPatience = patience
		answer := httptest.NewRecorder()
		c := &call{Server: s, w: answer, r: httptest.NewRequestWithContext(t.Context(), http.MethodGet, control.RouteEvents, nil)}
		must(t, c.dispatch(routes(), make(chan struct{}, 1)))
		return answer.Body.String()
	}
	testhost.Eventually(t, "a leader", func() error {
		_, err := beta.Last(t.Context())
		return err
	})

	if got := events(time.Millisecond); got != "" {
		t.Errorf("a host that cannot catch up answers %q", got)
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	running.Go(func() { _ = books.Run(ctx) })
	if got := events(testhost.Patience); !strings.Contains(got, "tester") {
		t.Errorf("the command is missing from %q", got)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
