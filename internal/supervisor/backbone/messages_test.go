package backbone

import (
	"bytes"
	"fmt"
	"testing"
	"time"
)

type letter struct {
	from string
	data []byte
}

func listenTo(t *testing.T, b *Backbone, topic Topic) <-chan letter {
	letters := make(chan letter, 4096)
	t.Cleanup(b.Receive(topic, func(from string, data []byte) { letters <- letter{from, data} }))
	return letters
}

// expectLetter sends one message, and checks that it is the next to arrive.
func expectLetter(t *testing.T, from, to *Backbone, letters <-chan letter, data []byte) {
	t.Helper()
	must(t, from.Send(to.config.Node, "odd.topic *", data))
	select {
	case got := <-letters:
		if got.from != from.config.Node || !bytes.Equal(got.data, data) {
			t.Fatalf("%s got %.20q from %s, want %.20q from %s", to.config.Node, got.data, got.from, data, from.config.Node)
		}
	case <-time.After(patience):
		t.Fatalf("nothing came from %s to %s", from.config.Node, to.config.Node)
	}
}

func TestMessagesArriveOnceAndNeedNoLeader(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	hosts := s.three()
	hosts = append(hosts, s.join(hosts[0], false), s.join(hosts[1], false))
	expectVoters(t, "abc", hosts...)
	letters := map[*Backbone]<-chan letter{}
	for _, b := range hosts {
		eventually(t, "all are known", func() bool { return len(b.Cluster().Members) == 5 })
		letters[b] = listenTo(t, b, "odd.topic *")
	}
	exchange := func(hosts []*Backbone) {
		for _, from := range hosts {
			for _, to := range hosts {
				expectLetter(t, from, to, letters[to], fmt.Appendf(nil, "to %s", to.config.Node))
			}
		}
	}
	exchange(hosts)
	expectLetter(t, hosts[3], hosts[4], letters[hosts[4]], make([]byte, MaxMessage))
	if hosts[0].Send("nobody", "topic", nil) == nil || hosts[0].Send("b", "topic", make([]byte, MaxMessage+1)) == nil {
		t.Error("a message that cannot arrive was accepted")
	}

	// One voter is gone, and another has no store and is stuck as if on its disk.
	must(t, hosts[0].Close())
	stuck := hosts[1]
	stuck.keeping.Lock()
	defer stuck.keeping.Unlock()
	stuck.saving.Lock()
	defer stuck.saving.Unlock()
	stuck.closeReplica()
	eventually(t, "the log has no leader", func() bool { return !hosts[3].Cluster().Quorum })
	exchange(hosts[1:])
}
