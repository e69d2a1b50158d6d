package liveness

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type sendFunc func(node string, data []byte)

func (f sendFunc) Send(node string, data []byte) { f(node, data) }

func TestMonitorsFindADeadNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		boot, names := time.Now(), []string{"a", "b", "c"}
		monitors, verdicts := map[string]*Monitor{}, make(chan Down, 100)
		for _, name := range names {
			monitors[name] = NewMonitor(Options{
				Transport: sendFunc(func(to string, data []byte) { monitors[to].Deliver(name, data) }),
				Clock:     func() time.Duration { return time.Since(boot) },
				Report: func(event Event) {
					if down, ok := event.(Down); ok {
						verdicts <- down
					}
				},
			})
		}
		const life = 10100 * ms
		mortal, cancel := context.WithTimeout(t.Context(), life)
		defer cancel()
		go monitors["a"].Run(t.Context())
		go monitors["b"].Run(t.Context())
		go monitors["c"].Run(mortal)
		for term := range uint64(8) {
			for _, name := range names {
				if err := monitors[name].Configure(Config{Self: name, Voters: names, Nodes: map[string]Node{"a": {}, "b": {}, "c": {Term: term}}}); err != nil {
					t.Fatal(err)
				}
			}
		}
		got := <-verdicts
		if took := time.Since(boot) - life; got != (Down{Node: "c", Term: 7, Timeout: DefaultTimeout}) || took != DefaultTimeout-100*ms {
			t.Errorf("got %+v after %v", got, took)
		}
	})
}

func TestConfigureRefusesUnsafeChanges(t *testing.T) {
	m := NewMonitor(Options{})
	if err := m.Configure(Config{Self: "a", Voters: []string{"a"}, Epoch: 2}); err != nil {
		t.Fatal(err)
	}
	for _, config := range []Config{
		{Self: "a", Epoch: 3},
		{Self: "b", Voters: []string{"a"}, Epoch: 2},
		{Self: "a", Voters: []string{"a"}, Epoch: 1},
		{Self: "a", Voters: []string{"a", "b"}, Epoch: 2},
	} {
		if m.Configure(config) == nil {
			t.Errorf("accepted %+v", config)
		}
	}
}

// samples are messages as release 1 sends them. Hosts of different releases
// talk to each other during an upgrade, so these bytes must keep their meaning.
var samples = map[string]message{
	"\x01\x01\x01\x02\x03\x04\x05\x06":         &request{1, 2, 3, 4, 5, 6},
	"\x01\x02\x01\xac\x02\x03\x04":             &answer{1, 300, 3, 4},
	"\x01\x03\x01\x02\x03\x04\x01\x04node\x05": &poll{1, 2, 3, 4, []suspect{{"node", 5}}},
	"\x01\x04\x01\x02\x01\x02\x00\x01":         &reply{1, 2, true, []bool{false, true}},
}

func TestWireFormat(t *testing.T) {
	for data, want := range samples {
		if got, ok := decode([]byte(data)); !ok || !reflect.DeepEqual(got, want) || string(encode(want)) != data {
			t.Errorf("%q: read %+v, wrote %q", data, got, encode(want))
		}
		for _, bad := range []string{data[:len(data)-1], "\x02" + data[1:]} {
			if _, ok := decode([]byte(bad)); ok {
				t.Errorf("accepted %q", bad)
			}
		}
	}
}

func FuzzNonVoterGivesNoLeaseOrVerdict(f *testing.F) {
	for data := range samples {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		config := Config{Self: "a", Voters: []string{"a", "b", "c"}, Nodes: map[string]Node{"b": {}, "node": {}}}
		m := newMachine(0, 1, time.Hour, config.normalized())
		// The machine is polling about both nodes, and needs one more voter.
		for now := time.Duration(0); len(m.ballots) == 0; {
			now = m.tick(now).wake
		}
		if out := m.deliver(m.now, "node", data); len(out.events) > 0 || out.wake <= m.now {
			t.Errorf("got %+v", out)
		}
	})
}

// BenchmarkRequest measures a voter's work for one heartbeat among a hundred nodes.
func BenchmarkRequest(b *testing.B) {
	config := Config{Self: "n0", Voters: []string{"n0"}, Nodes: map[string]Node{}}
	for i := range 100 {
		config.Nodes[fmt.Sprint("n", i)] = Node{}
	}
	m := newMachine(0, 1, 0, config.normalized())
	data, names := encode(&request{run: 1, timeout: DefaultTimeout}), slices.Clone(m.names)
	for i := 0; b.Loop(); i++ {
		m.deliver(m.now+2*ms, names[i%len(names)], data)
	}
}
