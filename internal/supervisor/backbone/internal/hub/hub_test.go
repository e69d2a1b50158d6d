package hub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

const bulky, small Operation = "bulky", "small"

// pair is a hub, and one member's link to it.
type pair struct {
	*Hub
	t    *testing.T
	link Link
	fed  chan []byte
	// loading gets each bulky request, which is answered only when the test ends.
	loading chan struct{}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newPair(t *testing.T) *pair {
	authorityKey := trust.NewKey()
	r := roster.Roster{Authority: must(trust.SelfSigned(authorityKey, "authority"))}
	enrol := func(name string) func() trust.Identity {
		key := trust.NewKey()
		r.Members = append(r.Members, roster.Member{Name: name, Key: key.Fingerprint()})
		chain := [][]byte{must(trust.Issue(r.Authority, authorityKey, name, key.Public(), time.Hour)), r.Authority}
		return func() trust.Identity { return trust.Identity{Key: key, Chain: chain} }
	}
	voter, member := enrol("voter"), enrol("member")
	free := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 202, 0, 1)}))
	address := must(netip.ParseAddrPort(free.Addr().String()))
	free.Close()

	p := &pair{t: t, fed: make(chan []byte, 4096), loading: make(chan struct{}, 16)}
	p.Hub = must(Start(t.Context(), Config{
		Node: "voter", Listen: address, Logger: slog.New(slog.DiscardHandler), Identity: voter,
		Roster: func() roster.Roster { return r }, Bulky: []Operation{bulky}, Told: func(Message) {},
		Serve: func(ctx context.Context, _ roster.Fingerprint, op Operation, body []byte) ([]byte, error) {
			if op == bulky {
				p.loading <- struct{}{}
				<-ctx.Done()
			}
			return body, nil
		},
	}))
	t.Cleanup(p.Close)
	go p.link.Run(t.Context(), LinkConfig{
		Node: "member", To: roster.Contact{Address: address, Key: r.Members[0].Key, Authority: roster.FingerprintOf(r.Authority)},
		Identity: member, Told: func(Message) {},
		Fed: func(kind Kind, data []byte) {
			if kind == "item" {
				p.fed <- data
			}
		},
	})
	go func() {
		for ticks := time.Tick(BeaconInterval / 10); t.Context().Err() == nil; <-ticks {
			p.Beacon("beacon", []byte("unchanged"))
		}
	}()
	// An answer shows that the hub has the link's subscriptions.
	for limit := time.Now().Add(time.Minute); p.ask(small) != nil; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("no link: %v", p.link.Failure())
		}
	}
	return p
}

// ask has more patience than a link, whose hub may seem silent on a busy machine.
func (p *pair) ask(op Operation) error {
	c := p.link.conn.Load()
	if c == nil {
		return ErrUnreachable
	}
	_, err := c.ask(p.t.Context(), op, nil, time.Minute)
	return err
}

func TestABurstArrivesWholeInFewMessages(t *testing.T) {
	p := newPair(t)
	const items = 2000
	var want, got []byte
	for i := range items {
		item := fmt.Append(nil, i, ";")
		want = append(want, item...)
		p.Stream("item", item)
	}
	messages := 0
	for ; len(got) < len(want); messages++ {
		select {
		case data := <-p.fed:
			got = append(got, data...)
		case <-time.After(time.Minute):
			t.Fatalf("%d of %d bytes arrived", len(got), len(want))
		}
	}
	if !bytes.Equal(got, want) || messages > items/2 {
		t.Errorf("%d messages brought %q", messages, got)
	}
}

func TestBulkyRequestsWaitTheirTurnAndHoldUpNoOthers(t *testing.T) {
	p := newPair(t)
	for range maxBulky {
		go p.ask(bulky) //nolint:errcheck // It ends with the test.
		<-p.loading
	}
	if err := p.ask(small); err != nil {
		t.Errorf("a small request: %v", err)
	}
	if err := p.ask(bulky); err == nil || err.Error() != errBusy.Error() || errors.As(err, new(RefusalError)) {
		t.Errorf("one bulky request too many: %v", err)
	}
}

func TestAQuietMemberIsRemindedOfTheVoter(t *testing.T) {
	p := newPair(t)
	for name, c := range map[string]struct {
		joined, told time.Duration // ago
		want         bool
	}{
		"just told": {time.Hour, 0, false},
		"neglected": {time.Hour, neglect, true},
		"just come": {0, 0, true},
	} {
		now := time.Now()
		p.mu.Lock()
		p.told[name] = now.Add(-c.told)
		got := p.needsReminder(guest{name: name, since: now.Add(-c.joined)}, now)
		p.mu.Unlock()
		if got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
