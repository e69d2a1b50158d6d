package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// policy takes the service's command line.
const policy = `TASK web   IS COMMAND "%[1]s", ENV "ROLE=web", NOTIFY
TASK spare IS COMMAND "%[1]s", ENV "ROLE=spare", NOTIFY, SPARE

# Each crash adds 1 to a score, and each quiet minute halves it.
ALPHA-COUNT TASK web IS THRESHOLD = 3, FACTOR = 0.5, EVERY 1 MIN END

IF [ FAULTY TASK web ] THEN
    IF [ TRANSIENT TASK web ] THEN
        RESTART TASK web
    ELSE
        STOP TASK web
        START TASK spare
    FI
FI
`

const (
	// mostCrashes is more than the policy tolerates, even on a slow machine.
	mostCrashes = 10
	// settling is longer than the life after which a restart has no delay. It
	// also leaves time to read.
	settling = 1200 * time.Millisecond
)

func tell(format string, args ...any) { fmt.Printf("\n== "+format+"\n", args...) }

func (s *stage) play(ctx context.Context) error {
	serving, err := s.begin(ctx)
	if err != nil {
		return err
	}
	for crash := 1; serving.Name == "web"; crash++ {
		if crash > mostCrashes {
			return fmt.Errorf("the spare has not taken over after %d crashes", mostCrashes)
		}
		if serving, err = s.crash(ctx, crash, serving); err != nil {
			return err
		}
		if crash == 1 || serving.Name != "web" {
			if err := s.relctl(ctx, "status"); err != nil {
				return err
			}
		}
	}
	tell("The history has each error, the rule that answered it, and why.")
	return s.relctl(ctx, "events")
}

func (s *stage) begin(ctx context.Context) (control.Task, error) {
	if err := s.startAgent(ctx); err != nil {
		return control.Task{}, err
	}
	text := fmt.Sprintf(policy, fmt.Sprintf("'%s' --serve %s", s.service(), s.address))
	file := filepath.Join(s.policyDir(), "demo.ariel")
	tell("The agent runs. This policy goes into %s:\n\n%s", file, text)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		return control.Task{}, err
	}
	if err := s.relctl(ctx, "reload"); err != nil {
		return control.Task{}, err
	}
	serving, err := s.awaitService(ctx, 0)
	if err != nil {
		return serving, err
	}
	if err := s.relctl(ctx, "status"); err != nil {
		return serving, err
	}
	return serving, s.visit(ctx, serving)
}

// crash kills the task that serves, and returns the one that serves next.
func (s *stage) crash(ctx context.Context, number int, victim control.Task) (control.Task, error) {
	select {
	case <-ctx.Done():
		return victim, ctx.Err()
	case <-time.After(settling):
	}
	tell("Crash %d: kill -9 %d", number, victim.PID)
	if err := syscall.Kill(victim.PID, syscall.SIGKILL); err != nil {
		return victim, fmt.Errorf("cannot kill %s: %w", victim.Name, err)
	}
	next, err := s.awaitService(ctx, victim.PID)
	if err != nil {
		return next, err
	}
	if next.Name == victim.Name {
		fmt.Printf("The score is %.1f of %g, so the fault counts as transient: web is restarted.\n", next.Alpha, next.Threshold)
	} else {
		fmt.Println("The score has reached the threshold, so the fault counts as permanent: the spare takes over.")
	}
	return next, s.visit(ctx, next)
}

// awaitService returns a running task whose process is not the given one.
func (s *stage) awaitService(ctx context.Context, not int) (found control.Task, err error) {
	err = s.await(ctx, "a running service", func(status control.Status) bool {
		for _, found = range status.Tasks {
			if found.State == supervisor.TaskRunning && found.PID > 0 && found.PID != not {
				return true
			}
		}
		return false
	})
	return found, err
}

// visit checks that it is really this task that answers.
func (s *stage) visit(ctx context.Context, task control.Task) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.address+"/", nil)
	if err != nil {
		return err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, 200))
	if err != nil || string(answer) != greeting(task.Name, task.PID) {
		return errors.Join(err, fmt.Errorf("%s should answer on %s, but the answer is %q", task.Name, s.address, answer))
	}
	fmt.Printf("\nGET %s\n%s\n", request.URL, answer)
	return nil
}
