package detect

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"rel/internal/ariel/rcode"
)

func TestProbeSchedule(t *testing.T) {
	probe := rcode.Probe{Every: 2 * time.Second, Timeout: time.Second, Grace: 10 * time.Second, Failures: 3}
	for name, c := range map[string]struct {
		from State
		// health has a letter for each second: passes, fails or hangs. The last one stays.
		health string
		want   []string
	}{
		"ready at once":       {Fresh, "p", []string{"true at 0s"}},
		"ready soon":          {Fresh, "fp", []string{"true at 1s"}},
		"never ready":         {Fresh, "f", []string{"false at 15s"}},
		"a pass ends grace":   {Fresh, "pf", []string{"true at 0s", "false at 6s"}},
		"two failures":        {Healthy, "ffffppffffp", nil},
		"fails and recovers":  {Healthy, "ffffffffp", []string{"false at 4s", "true at 8s"}},
		"hangs":               {Healthy, "h", []string{"false at 5s"}},
		"failed before":       {Failed, "f", nil},
		"recovered meanwhile": {Failed, "p", []string{"true at 0s"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			start := time.Now()
			check := func(ctx context.Context) error {
				switch c.health[min(int(time.Since(start).Seconds()), len(c.health)-1)] {
				case 'p':
					return nil
				case 'h':
					<-ctx.Done()
				}
				return errors.New("unwell")
			}
			var got []string
			runProbe(ctx, probe, c.from, check, func(healthy bool, _ string) {
				got = append(got, fmt.Sprint(healthy, " at ", time.Since(start).Round(time.Second)))
			})
			if !slices.Equal(got, c.want) {
				t.Errorf("%s: got %q, want %q", name, got, c.want)
			}
		})
	}
}

func TestChecks(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/broken", http.StatusFound)
		case "/broken":
			http.Error(w, "no\x1b\ndatabase", http.StatusServiceUnavailable)
		case "/private":
			if _, password, _ := r.BasicAuth(); password != "right" {
				w.WriteHeader(http.StatusUnauthorized)
			}
		case "/hung":
			<-r.Context().Done()
		case "/endless":
			for r.Context().Err() == nil {
				_, _ = w.Write(make([]byte, 4096))
			}
		}
	}))
	defer server.Close()
	host := server.Listener.Addr().String()
	options := ProbeOptions{Directory: t.TempDir(), Env: []string{"FILE=ready"}}
	if err := os.WriteFile(filepath.Join(options.Directory, "ready"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	get := func(url string) rcode.Probe { return rcode.Probe{Kind: rcode.HTTPProbe, Address: url} }
	sh := func(script string) rcode.Probe {
		return rcode.Probe{Kind: rcode.ExecProbe, Command: []string{"sh", "-c", script}}
	}
	expect := func(probe rcode.Probe, want string) {
		t.Helper()
		probe.Timeout = 30 * time.Second
		if strings.HasPrefix(want, "no answer") {
			probe.Timeout = 50 * ms
		}
		_, err := attempt(t.Context(), probe, newCheck(probe, options))
		if (err == nil) != (want == "") || err != nil && !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s%s: got %v, want %q", probe.Address, probe.Command, err, want)
		}
	}
	expect(get(server.URL), "")
	expect(get(server.URL+"/moved"), "")
	expect(get(server.URL+"/endless"), "")
	expect(get(server.URL+"/broken"), "503 Service Unavailable no database")
	expect(get(server.URL+"/hung"), "no answer within 50ms")
	expect(get("http://u:right@"+host+"/private"), "")
	expect(get("http://u:wrong@"+host+"/private"), "u:xxxxx@"+host+"/private: 401 Unauthorized")
	expect(rcode.Probe{Kind: rcode.TCPProbe, Address: host}, "")
	expect(sh(`test -e "$FILE"`), "")
	expect(sh(`echo queue is full; exit 2`), "exit status 2: queue is full")
	expect(sh(`sleep 600`), "no answer within 50ms")
	server.Close()
	expect(rcode.Probe{Kind: rcode.TCPProbe, Address: host}, "connection refused")
	expect(get(server.URL), "connection refused")
}
