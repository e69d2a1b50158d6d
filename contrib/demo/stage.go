package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"rel/internal/agent/control"
)

const (
	// patience bounds each wait.
	patience = time.Minute
	glance   = 20 * time.Millisecond
)

// stage is a temporary directory, and the agent that lives in it.
type stage struct {
	dir, bin string
	// address is where the service listens.
	address string
	agent   *exec.Cmd
	// ended is closed when the agent has exited.
	ended chan struct{}
}

func newStage(bin string) (*stage, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("cannot find a port for the service: %w", err)
	}
	defer free.Close()
	dir, err := os.MkdirTemp("", "rel-demo-")
	if err != nil {
		return nil, fmt.Errorf("cannot make a directory: %w; set TMPDIR", err)
	}
	return &stage{dir: dir, bin: bin, address: free.Addr().String(), ended: make(chan struct{})}, nil
}

func (s *stage) policyDir() string { return filepath.Join(s.dir, "policy") }
func (s *stage) socket() string    { return filepath.Join(s.dir, "control.sock") }
func (s *stage) service() string   { return filepath.Join(s.dir, "hello") }
func (s *stage) logFile() string   { return filepath.Join(s.dir, "reld.log") }

func (s *stage) agentLog() string {
	text, _ := os.ReadFile(s.logFile()) // There is none before the agent has started.
	return string(text)
}

// reld runs in a process group of its own, so that Ctrl-C reaches only the
// demo, which then stops things in the right order.
func (s *stage) reld(options ...string) *exec.Cmd {
	reld := exec.Command(filepath.Join(s.bin, "reld"), append(options, "--driver", "direct", "--node", "demo",
		"--policy-dir", s.policyDir(), "--state-dir", filepath.Join(s.dir, "state"), "--socket", s.socket())...)
	reld.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return reld
}

func (s *stage) build(ctx context.Context) error {
	tell("Building reld and relctl. The first time, this takes a minute or two.")
	s.bin = s.dir
	build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-trimpath", "-o", s.bin+"/", "rel/cmd/reld", "rel/cmd/relctl")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOTMPDIR="+s.dir)
	build.Stdout, build.Stderr = os.Stdout, os.Stderr
	if err := build.Run(); err != nil {
		return fmt.Errorf("cannot build ReL: %w; run this in its checkout, with go on the PATH", err)
	}
	return nil
}

func (s *stage) startAgent(ctx context.Context) error {
	if s.bin == "" {
		if err := s.build(ctx); err != nil {
			return err
		}
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := errors.Join(os.Symlink(self, s.service()), os.Mkdir(s.policyDir(), 0o700)); err != nil {
		return err
	}
	log, err := os.Create(s.logFile())
	if err != nil {
		return err
	}
	defer log.Close()
	agent := s.reld()
	agent.Stdout, agent.Stderr = log, log
	if err := agent.Start(); err != nil {
		return fmt.Errorf("cannot start the agent: %w", err)
	}
	s.agent = agent
	go func() {
		_ = agent.Wait() // Its log says why.
		close(s.ended)
	}()
	return s.await(ctx, "the agent", func(control.Status) bool { return true })
}

func (s *stage) await(ctx context.Context, what string, satisfied func(control.Status) bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if status, err := control.NewClient(s.socket()).Status(ctx); err == nil && satisfied(status) {
			return nil
		}
		select {
		case <-s.ended:
			return errors.New("the agent has exited")
		case <-ctx.Done():
			return fmt.Errorf("waited in vain for %s", what)
		case <-time.After(glance):
		}
	}
}

// relctl shows a command and its output.
func (s *stage) relctl(ctx context.Context, args ...string) error {
	fmt.Printf("\n$ relctl %s\n", strings.Join(args, " "))
	relctl := exec.CommandContext(ctx, filepath.Join(s.bin, "relctl"), args...)
	relctl.Env = append(os.Environ(), "REL_SOCKET="+s.socket())
	relctl.Stdout, relctl.Stderr = os.Stdout, os.Stderr
	if err := relctl.Run(); err != nil {
		return fmt.Errorf("relctl %s failed: %w", args[0], err)
	}
	return nil
}

// cleanUp stops the agent and then its tasks, which would outlive it.
func (s *stage) cleanUp() error {
	if s.agent != nil {
		_ = s.agent.Process.Signal(syscall.SIGTERM) // It may have exited.
		force := time.AfterFunc(patience, func() { _ = s.agent.Process.Kill() })
		<-s.ended
		force.Stop()
		release := s.reld("--release")
		if output, err := release.CombinedOutput(); err != nil {
			return fmt.Errorf("cannot stop the tasks: %w: %s\nRun %s, then remove %s", err, output, release, s.dir)
		}
	}
	if err := os.RemoveAll(s.dir); err != nil {
		return err
	}
	tell("Everything is stopped, and %s is removed.", s.dir)
	return nil
}
