package backbone

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/trust"
)

// connectAs connects a plain NATS client to a voter's hub, and returns the errors that the hub sends it.
func connectAs(t *testing.T, voter *Backbone, identity *trust.Identity) (*nats.Conn, <-chan error, error) {
	r := voter.roster()
	me, _ := r.Member(voter.config.Node)
	config := trust.Config("rel-hub/1", func() trust.Identity { return *identity }, r.Contact(me))
	if identity == nil {
		config.GetClientCertificate = nil
	}
	complaints := make(chan error, 16)
	conn, err := nats.Connect("tls://"+r.Contact(me).Address.String(), nats.Secure(config), nats.NoReconnect(), nats.Timeout(patience),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { complaints <- err }))
	t.Cleanup(conn.Close)
	return conn, complaints, err
}

func TestNonVoterSpeaksOnlyForItself(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	b := s.join(a, false)
	identity := b.identity()
	conn, complaints, err := connectAs(t, a, &identity)
	must(t, err)
	expectDenied := func(what string) {
		t.Helper()
		select {
		case err := <-complaints:
			if !errors.Is(err, nats.ErrPermissionViolation) {
				t.Fatalf("%s: %v", what, err)
			}
		case <-time.After(patience):
			t.Fatalf("%s was allowed", what)
		}
	}
	own, voters := string(identity.Key.Fingerprint()), string(a.identity().Key.Fingerprint())
	asVoter := "ask." + voters + ".append.1"
	for _, subject := range []string{
		asVoter, "answer." + voters + ".1", "feed.record", "log.voter.61", "$JS.API.STREAM.DELETE.LOG",
		"tell." + embedded.Token("b") + "." + embedded.Token("a") + ".74",
	} {
		must(t, conn.Publish(subject, []byte("forged")))
		expectDenied("publishing to " + subject)
	}
	for _, subject := range []string{">", "ask.>", "answer." + voters + ".*", "tell." + embedded.Token("a") + ".*.*"} {
		_, err := conn.SubscribeSync(subject)
		must(t, err)
		expectDenied("subscribing to " + subject)
	}

	// Naming a voter's subject for the reply gains nothing either.
	must(t, conn.PublishRequest("ask."+own+".append.1", asVoter, []byte("own")))
	expectLog(t, a, []Record{{Position: 1, Node: "b", Data: []byte("own")}})
	if next := write(t, a, 1)[0].Position; next != 2 {
		t.Errorf("the log has reached %d", next)
	}
	if _, err := b.peers()[0].link.Ask(deadline(t), askAuthority, nil); !refused(err) {
		t.Errorf("asking for the authority's key: %v", err)
	}

	must(t, a.Remove(deadline(t), "b"))
	eventually(t, "the removed host's connection is closed", conn.IsClosed)
	if _, _, err := connectAs(t, a, &identity); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("the removed host connecting again: %v", err)
	}
}

func TestStrangersAreRefused(t *testing.T) {
	t.Parallel()
	a := newSite(t).found()
	s, _ := a.current()
	key := trust.NewKey()
	selfSigned, err := trust.SelfSigned(key, "a")
	must(t, err)
	minted, err := a.issue(s, "a", key.Public())
	must(t, err)
	expired, err := trust.Issue(s.Roster.Authority, s.AuthorityKey, "a", s.Key.Public(), -time.Minute)
	must(t, err)
	for name, identity := range map[string]*trust.Identity{
		"no certificate":          nil,
		"its own signature":       {Key: key, Chain: [][]byte{selfSigned}},
		"a key not in the roster": {Key: key, Chain: [][]byte{minted, s.Roster.Authority}},
		"an expired certificate":  {Key: s.Key, Chain: [][]byte{expired, s.Roster.Authority}},
	} {
		if _, _, err := connectAs(t, a, identity); err == nil {
			t.Errorf("a host with %s was let in", name)
		}
	}
	if _, err := nats.Connect(s.Roster.Contact(s.Roster.Members[0]).Address.String(), nats.NoReconnect()); err == nil {
		t.Error("a client with no TLS settings was let in")
	}
}

func TestOnlyVotersMayRoute(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	hosts := s.three()
	client := s.join(hosts[0], false)
	r := client.roster()
	greeted := func(as *Backbone, generation uint64) bool {
		socket, err := net.Dial("tcp", r.RouteAddress(r.Members[0]).String())
		must(t, err)
		defer socket.Close()
		must(t, socket.SetDeadline(time.Now().Add(patience)))
		config := trust.Config(fmt.Sprintf("rel-route/1/%s-%d", r.Lineage, generation), as.identity)
		_, err = bufio.NewReader(tls.Client(socket, config)).ReadString('\n')
		return err == nil
	}
	if voter, behind, other := greeted(hosts[1], r.Generation), greeted(hosts[1], r.Generation-1), greeted(client, r.Generation); !voter || behind || other {
		t.Errorf("let in: a voter %v, one in an old generation %v, a non-voter %v", voter, behind, other)
	}
}
