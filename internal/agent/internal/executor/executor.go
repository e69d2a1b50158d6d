// Package executor carries out the core's decisions on this host, and reports
// what it sees. It keeps no record of its own: each task has a runner, which
// compares the database with the driver, and reports or acts until they agree.
package executor

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// Addresses keeps floating addresses on this host.
type Addresses interface {
	Hold(netip.Prefix) error
	Announce(netip.Prefix)
	Drop(netip.Prefix) error
}

// Power switches this host.
type Power interface {
	Reboot(context.Context) error
	PowerOff(context.Context) error
	ShuttingDown(context.Context) bool
}

// Config is what an executor is built from.
type Config struct {
	Ledger    *ledger.Ledger
	Driver    units.Driver
	Addresses Addresses
	Power     Power
	Logger    *slog.Logger
	// Env is given to every task and command.
	Env []string
}

// Executor is safe for concurrent use.
type Executor struct {
	Config
	node string
	// hasJobs is raised at each change of the view while it has a job for this host.
	hasJobs notice.Signal

	mu      sync.Mutex
	runners map[string]*runner
	workers sync.WaitGroup
	witness witness
}

// New returns an executor that does nothing until Run.
func New(config Config) *Executor {
	return &Executor{Config: config, node: config.Ledger.Node, hasJobs: notice.New(), witness: witness{added: notice.New()}, runners: map[string]*runner{}}
}

// Run works until ctx ends. Tasks go on running after it. It calls attached
// once every task has been looked for, so that the driver can tell whose a
// process is.
func (x *Executor) Run(ctx context.Context, attached func()) {
	defer x.workers.Wait()
	x.workers.Go(func() { x.runJobs(ctx) })
	x.workers.Go(func() { x.storeOutputs(ctx) })
	sub := x.Ledger.Subscribe()
	defer sub.Close()
	first := x.dispatch(ctx, sub)
	x.workers.Go(func() {
		for _, r := range first {
			select {
			case <-r.lookedFor:
			case <-ctx.Done():
				return
			}
		}
		attached()
	})
	for sub.Wait(ctx, 0) {
		x.dispatch(ctx, sub)
	}
}

// dispatch wakes the runners of the tasks that have changed, and returns those that it had to start.
func (x *Executor) dispatch(ctx context.Context, sub *ledger.Subscription) (started []*runner) {
	names, all := sub.Tasks()
	x.mu.Lock()
	defer x.mu.Unlock()
	x.Ledger.Read(func(v ledger.View) {
		if all {
			for name := range x.runners {
				names = append(names, name)
			}
			for _, task := range v.TasksOf(rcode.Entity{Kind: rcode.NodeKind, Name: x.node}) {
				names = append(names, task.Name)
			}
			for _, d := range v.Departures {
				if d.Node == x.node {
					names = append(names, d.Name)
				}
			}
		}
		if slices.ContainsFunc(v.Jobs, func(job *supervisor.Job) bool { return job.Node == x.node }) {
			x.hasJobs.Raise()
		}
		for _, name := range names {
			if x.runners[name] == nil && x.concerns(v, name) {
				r := &runner{Executor: x, name: name, wake: notice.New(), lookedFor: make(chan struct{})}
				x.runners[name], started = r, append(started, r)
				x.workers.Go(func() { r.run(ctx) })
			}
			if r := x.runners[name]; r != nil {
				r.wake.Raise()
			}
		}
	})
	return started
}

func (x *Executor) concerns(v ledger.View, name string) bool {
	_, departs := v.Departure(x.node, name)
	return departs || x.ownProcess(v, name) != nil
}

// ownProcess is ownTask for those that have a process to look after.
func (x *Executor) ownProcess(v ledger.View, name string) *supervisor.Task {
	if task := x.ownTask(v, name); task != nil && !task.Spec.PerRequest {
		return task
	}
	return nil
}

// perRequest reports whether a task of this host is run for each request, and gives its instance.
func (x *Executor) perRequest(name string) (instance string, is bool) {
	x.Ledger.Read(func(v ledger.View) {
		if task := x.ownTask(v, name); task != nil {
			instance, is = task.Instance.ID, task.Spec.PerRequest
		}
	})
	return instance, is
}

func (x *Executor) ownTask(v ledger.View, name string) *supervisor.Task {
	if task := v.Tasks[name]; task != nil && task.Node == x.node {
		return task
	}
	return nil
}

// retire removes a runner, unless its task has come back meanwhile.
func (x *Executor) retire(r *runner) (retired bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.Ledger.Read(func(v ledger.View) { retired = !x.concerns(v, r.name) })
	if retired {
		delete(x.runners, r.name)
	}
	return retired
}

func (x *Executor) runner(name string) *runner {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.runners[name]
}

// handleOf is the driver's task of that name, or nil.
func (x *Executor) handleOf(name string) units.Task {
	if r := x.runner(name); r != nil {
		return r.attached()
	}
	return nil
}

// Attached lists the tasks that the driver has in its charge.
func (x *Executor) Attached() map[string]units.Task {
	x.mu.Lock()
	defer x.mu.Unlock()
	attached := map[string]units.Task{}
	for name, r := range x.runners {
		if handle := r.attached(); handle != nil {
			attached[name] = handle
		}
	}
	return attached
}

// Remarks gives what only a task's own host knows of it: the last STATUS= that
// it sent, and what does not work for it here.
func (x *Executor) Remarks(name string) (text string, warnings []string) {
	r := x.runner(name)
	if r == nil {
		return "", nil
	}
	if handle := r.attached(); handle != nil {
		text, warnings = handle.Status().Current.Text, handle.Warnings()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.trouble != nil {
		warnings = append(warnings, r.trouble.Error())
	}
	return text, warnings
}

// Output copies a task's output to w.
func (x *Executor) Output(ctx context.Context, name string, w io.Writer, lines int, follow bool) error {
	if handle := x.handleOf(name); handle != nil {
		return handle.Output(ctx, w, lines, follow)
	}
	if _, is := x.perRequest(name); is {
		return fmt.Errorf("cannot read the output of %s: it is run for each request, and its output is its answer; relctl events quotes its failures", name)
	}
	return fmt.Errorf("cannot read the output of %s: this host does not have it in its charge; see relctl status", name)
}
