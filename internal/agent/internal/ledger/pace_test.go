package ledger

import (
	"context"
	"sync/atomic"
	"testing"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// runWithTwoTasks runs the ledger of a lone host whose tasks, web and db, are yet to start.
func runWithTwoTasks(t *testing.T) (context.Context, *Ledger) {
	t.Helper()
	s := newSite(t)
	l, _, _ := s.start()
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "test.ariel", Text: []byte("TASK web IS NODE alpha\nTASK db IS NODE alpha\n")}}, ariel.Options{})
	must(t, diagnostics.Err())
	code, err := rcode.Encode(program)
	must(t, err)
	must(t, l.Report(s.ctx, supervisor.PolicyChange{Code: code}))
	s.awaitCommitted(l)
	return s.ctx, l
}

func TestAwaitTaskSleepsThroughOtherTasks(t *testing.T) {
	ctx, l := runWithTwoTasks(t)
	must(t, l.Report(ctx, supervisor.Began{Task: "db", Instance: "1", Ready: true}))
	var looks atomic.Int64
	done := make(chan error, 1)
	go func() {
		done <- l.AwaitTask(ctx, "web", func(v View) bool {
			looks.Add(1)
			return v.Tasks["web"].Live()
		})
	}()
	const others = 60
	for phase := range int64(others) {
		must(t, l.Report(ctx, supervisor.PhaseSet{Task: "db", Instance: "1", Phase: phase}))
	}
	must(t, l.Report(ctx, supervisor.Began{Task: "web", Instance: "1", Ready: true}))
	must(t, <-done)
	// A slow disk wakes everybody a few times.
	if looks.Load() > others/2 {
		t.Errorf("it looked %d times during %d events about another task", looks.Load(), others)
	}
}

func TestOnlyThisHostsAffairsHurryASnapshot(t *testing.T) {
	_, l := runWithTwoTasks(t)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.committed.Tasks["db"].Node = "beta"
	for name, c := range map[string]struct {
		node  string
		body  supervisor.Body
		tasks []string
		want  bool
	}{
		"its own event":         {"alpha", supervisor.Tick{}, nil, true},
		"another host's task":   {"beta", supervisor.Began{Task: "db"}, []string{"db"}, false},
		"an effect on its task": {"beta", supervisor.Ended{Task: "db"}, []string{"db", "web"}, true},
		"an operator's command": {"beta", supervisor.Command{Verb: supervisor.CommandMaintenanceOn}, nil, true},
	} {
		if got := l.concerns(supervisor.Event{Node: c.node, Body: c.body}, c.tasks); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
