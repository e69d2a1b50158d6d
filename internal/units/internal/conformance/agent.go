package conformance

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"rel/internal/units"
)

const agentRole = "conformance-agent"

// orders tell an agent in another process what to run.
type orders struct {
	Dir  string
	Spec units.Spec
	// Isolate cuts the task off once it has started.
	Isolate bool
	// Lease, if set, is renewed for as long as the agent runs.
	Lease time.Duration
}

// runAgent starts a task, prints its instance, and waits to be killed. It is
// as untidy as an agent can be, so that tests see what tasks inherit.
func runAgent(subject Subject, encoded string) error {
	var o orders
	if err := json.Unmarshal([]byte(encoded), &o); err != nil {
		return err
	}
	signal.Ignore(syscall.SIGHUP, syscall.SIGINT)
	syscall.Umask(0o077)
	if err := os.WriteFile("/proc/self/oom_score_adj", []byte("567"), 0); err != nil {
		return err
	}
	driver, err := subject.Open(filepath.Join(o.Dir, "state"), filepath.Join(o.Dir, "run"))
	if err != nil {
		return err
	}
	ctx := context.Background()
	renew := func() error {
		if o.Lease == 0 {
			return nil
		}
		return driver.Lease().Extend(ctx, bootTime()+o.Lease)
	}
	task, err := driver.Attach(ctx, o.Spec)
	if err != nil {
		return err
	}
	if err := renew(); err != nil {
		return err
	}
	failed := make(chan error)
	go func() {
		for range time.Tick(renewal) {
			if err := renew(); err != nil {
				failed <- err
			}
		}
	}()
	if _, err := task.Start(ctx, units.StartOptions{}); err != nil {
		return err
	}
	if o.Isolate {
		if err := task.Isolate(ctx, true); err != nil {
			return err
		}
	}
	if err := json.NewEncoder(os.Stdout).Encode(task.Status().Current); err != nil {
		return err
	}
	return <-failed
}

// agent is an agent in another process, and the instance that it started.
type agent struct {
	*exec.Cmd
	started units.Instance
}

// handOver closes the fixture's driver, and has another process start a task.
func (f *fixture) handOver(o orders) agent {
	f.Helper()
	f.close()
	o.Dir = f.dir
	f.specs[o.Spec.Name] = o.Spec
	encoded, err := json.Marshal(o)
	f.must(err)
	inherited, err := os.Open(f.dir)
	f.must(err)
	defer inherited.Close()

	a := agent{Cmd: exec.Command(f.executable(), agentRole, string(encoded))}
	a.Env = append(os.Environ(), "AGENT_SECRET=leaked", "NOTIFY_SOCKET=/leaked", "WATCHDOG_USEC=1", "WATCHDOG_PID=1")
	a.ExtraFiles = []*os.File{inherited}
	a.Stderr = os.Stderr
	stdout, err := a.StdoutPipe()
	f.must(err)
	f.must(a.Start())
	f.Cleanup(a.kill)
	if err := json.NewDecoder(stdout).Decode(&a.started); err != nil {
		f.must(fmt.Errorf("the agent started nothing: %w", err))
	}
	return a
}

func (a agent) kill() {
	_ = a.Process.Kill()
	_ = a.Wait()
}
