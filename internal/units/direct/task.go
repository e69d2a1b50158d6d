package direct

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/notice"
	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/kernel"
	"rel/internal/units/internal/logfile"
	"rel/internal/units/internal/proc"
	"rel/internal/units/internal/sdnotify"
)

// taskRecord is what the next agent needs to know of a task.
type taskRecord struct {
	Name string `json:"name"`
	// Socket is the NOTIFY_SOCKET of its instances.
	Socket string `json:"socket,omitempty"`
	// Last is the latest instance. It is kept when it ends, for its leftovers.
	Last  instance       `json:"last"`
	Ended []units.Ending `json:"ended,omitempty"`
}

type instance struct {
	ID   units.InstanceID `json:"id"`
	Boot string           `json:"boot"`
	Live bool             `json:"live"`
	// Leader is the process that was started, and Main the one that is watched.
	Leader proc.Identity `json:"leader"`
	Main   proc.Identity `json:"main"`
	// Cgroup is empty for an instance that is tracked by its session.
	Cgroup    cgroup.Group `json:"cgroup,omitempty"`
	Network   networkKind  `json:"network,omitempty"`
	Exclusive bool         `json:"exclusive,omitempty"`
	Stopping  bool         `json:"stopping,omitempty"`
	Filtered  bool         `json:"filtered,omitempty"`
	Ready     bool         `json:"ready,omitempty"`
	Frozen    bool         `json:"frozen,omitempty"`
	HasBeaten bool         `json:"has_beaten,omitempty"`
	Text      string       `json:"text,omitempty"`
	Triggers  int          `json:"triggers,omitempty"`
}

// members are all the processes of an instance: a cgroup.Group or a proc.Family.
type members interface {
	Signal(unix.Signal) error
	Kill() error
	WaitEmpty(context.Context) error
	Freeze(ctx context.Context, frozen bool) error
}

// view is the part of a task that is read without its lock.
type view struct {
	status   units.Status
	warnings []string
	// session is the leader of a live instance that has no cgroup.
	session proc.Identity
}

type task struct {
	driver    *driver
	name, key string
	file      *recordFile[taskRecord]
	log       *logfile.Log
	changed   notice.Signal
	view      atomic.Pointer[view]
	released  bool

	// mu orders the caller's actions, the task's messages and its exit. It is
	// never held while waiting for the task.
	mu sync.Mutex
	taskRecord
	spec   units.Spec
	closed bool
	// main is nil unless the last instance is live.
	main *proc.Process
	// child is the process that this agent started, and has to reap.
	child *proc.Process
	// members is nil if nothing can be left of it.
	members members
	// ended is closed once its end is on record.
	ended     chan struct{}
	heartbeat time.Duration
	socket    *sdnotify.Socket
	// limitWarnings are about MEMORY and CPU.
	limitWarnings []string
	// adoptedUnready says that READY=1 may have been sent while nobody listened.
	adoptedUnready bool
}

// adopt picks a task up where an earlier agent left it, if one did.
func adopt(d *driver, spec units.Spec) (*task, error) {
	t := &task{driver: d, name: spec.Name, key: keyOf(spec.Name), spec: spec, changed: notice.New()}
	t.file = newRecordFile[taskRecord](d, filepath.Join("tasks", t.key+".json"))
	t.mu.Lock()
	defer t.mu.Unlock()
	var err error
	if t.taskRecord, err = t.file.load(); err != nil {
		return nil, err
	}
	t.Name = t.name
	if t.Last.Boot == d.boot {
		t.members = t.Last.members()
	}
	if t.Last.Live {
		if err := t.resume(); err != nil {
			return nil, err
		}
	}
	t.publish()
	t.log = d.logs.Open(t.logPath(), d.OutputLimit, t.view.Load().status.Current.PID)
	return t, nil
}

func (t *task) resume() error {
	if t.Last.Boot != t.driver.boot {
		t.recordEnd(units.Ending{Reason: units.Vanished, Detail: "the host has been restarted"})
		return nil
	}
	main, err := proc.Find(t.Last.Main)
	if errors.Is(err, proc.ErrGone) {
		t.recordEnd(t.explain(0, false))
		return nil
	}
	if err != nil {
		return err
	}
	if t.Last.Cgroup != "" {
		t.Last.Frozen = t.Last.Cgroup.Frozen()
	}
	if t.Last.HasBeaten {
		// Heartbeats were lost while no agent listened, so the period begins anew.
		t.heartbeat = kernel.Monotonic()
	}
	t.adoptedUnready = !t.Last.Ready
	t.ended = make(chan struct{})
	t.watch(main)
	if err := t.listen(); err != nil {
		t.driver.Logger.Warn("cannot hear the task until it is restarted", "task", t.name, "error", err)
	}
	t.settle()
	return nil
}

func (i *instance) members() members {
	if i.Cgroup != "" {
		return i.Cgroup
	}
	return proc.NewFamily(i.Leader, marker(i.ID))
}

// commit saves a change before anybody can learn of it.
func (t *task) commit(keep durability) {
	t.file.save(t.taskRecord, keep)
	t.publish()
}

func (t *task) publish() {
	v := &view{status: units.Status{Ended: t.Ended}, warnings: slices.Clip(t.limitWarnings)}
	if last := &t.Last; last.Live {
		v.status.Current = units.Instance{ID: last.ID, PID: last.Main.PID, Ready: last.Ready, Frozen: last.Frozen, Text: last.Text, Triggers: last.Triggers}
		if last.Cgroup == "" {
			v.session = last.Leader
		}
		v.warnings = append(v.warnings, t.notifyWarnings()...)
	}
	t.view.Store(v)
	t.changed.Raise()
}

func (t *task) Changed() <-chan struct{} { return t.changed }

func (t *task) Status() units.Status {
	status := t.view.Load().status
	status.Ended = slices.Clone(status.Ended)
	return status
}

func (t *task) Warnings() []string {
	warnings := slices.Clone(t.view.Load().warnings)
	if problem := t.log.Problem(); problem != "" {
		warnings = append(warnings, problem)
	}
	if err := t.file.problem(); err != nil {
		warnings = append(warnings, fmt.Sprintf("its last change is not on record: %v; mend the disk", err))
	}
	return warnings
}

func (t *task) Update(ctx context.Context, spec units.Spec) error {
	if err := checkSpec(spec); err != nil {
		return t.failure("update", err)
	}
	if spec.Name != t.name {
		return t.failure("update", fmt.Errorf("it cannot be renamed to %s", spec.Name))
	}
	return t.locked("update", func() error {
		t.spec = spec
		t.limitWarnings = t.driver.enableLimits(spec)
		defer t.publish()
		return t.followExclusive(ctx)
	})
}

// Hold has nothing to do: only Start ever starts a task of this driver.
func (*task) Hold(context.Context, bool) error { return nil }

func (t *task) Output(ctx context.Context, w io.Writer, lines int, follow bool) error {
	return t.failure("read the output of", t.log.Copy(ctx, w, lines, follow))
}

func (t *task) LastOutput(_ context.Context, id units.InstanceID, lines int) ([]byte, error) {
	const longLine = 1 << 10
	tail, err := t.log.Tail(string(id), int64(lines)*longLine)
	return tail, t.failure("read the output of", err)
}

// locked runs an action on a task whose status is up to date.
func (t *task) locked(verb string, action func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return t.failure(verb, errClosed)
	}
	t.settle()
	return t.failure(verb, action())
}

func (t *task) failure(verb string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s: %w", verb, t.name, err)
}

func (t *task) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.receive(backlog)
	t.closed = true
	for _, process := range []*proc.Process{t.main, t.child} {
		if process != nil {
			process.Close()
		}
	}
	t.main = nil
	if t.socket != nil {
		t.socket.Close()
	}
	t.log.Close()
	t.file.flush()
}

func (t *task) logPath() string { return t.driver.statePath(filepath.Join("output", t.key+".log")) }

// cgroup is where new instances go. It is empty without a writable cgroup.
func (t *task) cgroup() cgroup.Group {
	if t.driver.tree == nil {
		return ""
	}
	return t.driver.tree.Child(t.key)
}
