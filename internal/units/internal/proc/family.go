package proc

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/notice"
)

const (
	execPatience = time.Second
	execPause    = 100 * time.Microsecond
)

// Family stands in for a cgroup where there is none. Its members are a session's
// leader, every process with a marker in its environment, the rest of that
// session, and the descendants of all these.
type Family struct {
	leader Identity
	marker []byte

	mu sync.Mutex
	// known holds the start time of each member last seen, which stays a member
	// when its ties to the others are gone. Once empty it stays so.
	known map[int]uint64
}

// NewFamily describes the family of leader. The marker has the form NAME=VALUE.
func NewFamily(leader Identity, marker string) *Family {
	return &Family{leader: leader, marker: []byte(marker + "\x00"), known: map[int]uint64{leader.PID: leader.Started}}
}

// Related reports whether a process, or an ancestor of it, is in the session
// that leader began. Unlike the marker, that cannot be faked.
func Related(pid int, leader Identity) (bool, error) {
	s, err := readStat(pid)
	if err != nil {
		return false, err
	}
	for err == nil && s.started >= leader.Started {
		if s.session == leader.PID {
			return true, nil
		}
		s, err = readStat(s.parent)
	}
	return false, nil
}

// Marked reports whether a process has the family's marker.
func (f *Family) Marked(pid int) bool {
	// In the middle of execve a process has no environment to read.
	for deadline := time.Now().Add(execPatience); time.Now().Before(deadline); time.Sleep(execPause) {
		s, err := readStat(pid)
		if err != nil || !s.executing && s.environment == 0 {
			return false
		}
		if s.executing {
			continue
		}
		environment, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/environ")
		if found := bytes.Contains(environment, f.marker); found || err != nil || uint64(len(environment)) == s.environment {
			return found
		}
	}
	return false
}

// Signal sends a signal to every member.
func (f *Family) Signal(signal unix.Signal) error {
	members, err := f.members()
	for _, member := range members {
		err = errors.Join(err, visit(member, func(p *Process) error { return p.Signal(signal) }))
	}
	return err
}

// Kill sends SIGKILL to every member, and to those that they fork meanwhile.
func (f *Family) Kill() error {
	killed := map[int]bool{}
	for {
		members, err := f.members()
		members = slices.DeleteFunc(members, func(s stat) bool { return killed[s.pid] })
		for _, member := range members {
			killed[member.pid] = true
			err = errors.Join(err, visit(member, func(p *Process) error { return p.Signal(unix.SIGKILL) }))
		}
		if err != nil || len(members) == 0 {
			return err
		}
	}
}

// WaitEmpty returns when no member is left.
func (f *Family) WaitEmpty(ctx context.Context) error {
	for {
		members, err := f.members()
		if err != nil || len(members) == 0 {
			return err
		}
		if err := visit(members[0], func(p *Process) error { return p.Wait(ctx) }); err != nil {
			return err
		}
	}
}

// Freeze stops every member with SIGSTOP, or continues it.
func (f *Family) Freeze(ctx context.Context, frozen bool) error {
	if !frozen {
		return f.Signal(unix.SIGCONT)
	}
	for {
		if err := f.Signal(unix.SIGSTOP); err != nil {
			return err
		}
		members, err := f.members()
		if err != nil || !slices.ContainsFunc(members, func(s stat) bool { return s.state == 'R' || s.state == 'S' }) {
			return err
		}
		if !notice.Pause(ctx, time.Millisecond) {
			return ctx.Err()
		}
	}
}

// members lists those that have not exited.
func (f *Family) members() ([]stat, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.known) > 0 {
		others, err := startedSince(f.leader.Started)
		if err != nil {
			return nil, err
		}
		members, wasKnown := f.gather(others), f.known
		f.known = map[int]uint64{}
		news := false
		for _, member := range members {
			f.known[member.pid] = member.started
			news = news || wasKnown[member.pid] != member.started
		}
		if live := slices.DeleteFunc(members, exited); len(live) > 0 {
			return live, nil
		}
		// One that exited during the search may have left a child that it missed.
		if !news {
			clear(f.known)
		}
	}
	return nil, nil
}

// gather picks the members. A session's number counts only while a member is
// in it: after that it may be a stranger's.
func (f *Family) gather(others []stat) []stat {
	var members []stat
	pids, ownSession := map[int]bool{}, false
	take := func(belongs func(stat) bool) {
		others = slices.DeleteFunc(others, func(s stat) bool {
			if !belongs(s) {
				return false
			}
			members, pids[s.pid] = append(members, s), true
			ownSession = ownSession || s.session == f.leader.PID
			return true
		})
	}
	take(func(s stat) bool { return f.knows(s) || f.Marked(s.pid) })
	for before := 0; before != len(members); {
		before = len(members)
		take(func(s stat) bool { return pids[s.parent] || ownSession && s.session == f.leader.PID })
	}
	return members
}

func (f *Family) knows(s stat) bool {
	if started, ok := f.known[s.pid]; !ok || started != s.started {
		return false
	}
	if s.pid != f.leader.PID {
		return true
	}
	leader, err := Find(f.leader)
	if err == nil {
		leader.Close()
	}
	return err == nil
}

func startedSince(ticks uint64) ([]stat, error) {
	dir, err := os.Open("/proc")
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	var found []stat
	for _, name := range names {
		if pid, _ := strconv.Atoi(name); pid > 0 && pid != os.Getpid() {
			if s, err := readStat(pid); err == nil && s.started >= ticks {
				found = append(found, s)
			}
		}
	}
	return found, err
}

// exited asks the pidfd about a zombie, which may have threads that still run.
func exited(s stat) bool {
	alive := s.state != 'Z' && s.state != 'X'
	if !alive {
		_ = visit(s, func(p *Process) error {
			alive = !p.Exited()
			return nil
		})
	}
	return !alive
}

// visit calls f on a process, unless that is gone.
func visit(s stat, f func(*Process) error) error {
	p, err := Open(s.pid)
	if errors.Is(err, ErrGone) {
		return nil
	}
	if err != nil {
		return err
	}
	defer p.Close()
	if p.Started != s.started {
		return nil
	}
	return f(p)
}
