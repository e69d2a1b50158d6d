package executor

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/internal/command"
	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
	"rel/internal/supervisor"
)

const (
	// maxCalls is the number of functions that run at once. Power jobs do not wait for them.
	maxCalls = 16
	// claimTimeout bounds one attempt to claim a job.
	claimTimeout = 5 * time.Second
)

// runJobs starts each job of this host once.
func (x *Executor) runJobs(ctx context.Context) {
	slots := make(chan struct{}, maxCalls)
	ended := make(chan string)
	busy := map[string]bool{}
	for {
		x.Ledger.Read(func(v ledger.View) {
			for _, job := range v.Jobs {
				if job.Node == x.node && v.Agreed && !busy[job.ID] {
					busy[job.ID] = true
					job := *job
					x.workers.Go(func() {
						x.doJob(ctx, job, slots)
						select {
						case ended <- job.ID:
						case <-ctx.Done():
						}
					})
				}
			}
		})
		select {
		case <-x.hasJobs:
		case id := <-ended:
			delete(busy, id)
		case <-ctx.Done():
			return
		}
	}
}

func (x *Executor) doJob(ctx context.Context, job supervisor.Job, slots chan struct{}) {
	if job.Kind == supervisor.JobCall {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-ctx.Done():
			return
		}
	}
	var err error
	switch claimant, claimErr := x.claim(ctx, job); {
	case claimErr != nil || claimant == "":
		notice.Pause(ctx, retryPause)
		return
	case claimant == x.Ledger.Origin():
		err = x.perform(ctx, job)
	case job.Target != x.node || !x.Power.ShuttingDown(ctx):
		err = errors.New("the agent restarted meanwhile, so the outcome is unknown; it is not repeated")
	}
	if ctx.Err() != nil {
		return
	}
	// A host's own power job ends with its next boot, or with its silence.
	if err != nil || job.Target != x.node {
		ended := supervisor.JobEnded{Job: job.ID}
		if err != nil {
			ended.Failure = err.Error()
		}
		x.insist(ctx, ended)
	}
	// Only the agent's end makes this fail, and then nothing is begun again.
	_ = x.Ledger.Await(ctx, func(v ledger.View) bool { return x.ownJob(v.State, job.ID) == nil })
}

func (x *Executor) ownJob(s *supervisor.State, id string) *supervisor.Job {
	if job := s.Job(id); job != nil && job.Node == x.node {
		return job
	}
	return nil
}

// claim stores that this agent is going to do a job, and returns the origin of
// the agent that has it: empty if the job is no longer this host's.
func (x *Executor) claim(ctx context.Context, job supervisor.Job) (claimant string, err error) {
	ctx, cancel := context.WithTimeout(ctx, claimTimeout)
	defer cancel()
	begun := supervisor.JobBegun{Job: job.ID}
	if x.Ledger.Lone() {
		_, err = x.Ledger.Post(ctx, begun)
	} else {
		// Even a claim that stands is stored again, to show that it is not stale.
		err = x.Ledger.Store(ctx, begun)
	}
	switch {
	case !errors.Is(err, ledger.ErrUnstored):
	case job.Kind == supervisor.JobCall:
		// A full disk must not keep a lone host from calling for help.
		err = nil
	default:
		x.insist(ctx, supervisor.JobEnded{Job: job.ID, Failure: "its reason cannot be stored first; free the disk"})
	}
	x.Ledger.ReadAgreed(func(s *supervisor.State) {
		if j := x.ownJob(s, job.ID); j != nil {
			claimant = j.ClaimedBy
		}
	})
	return claimant, err
}

func (x *Executor) perform(ctx context.Context, job supervisor.Job) error {
	spec := command.Spec{Argv: job.Command, Env: append(slices.Clone(x.Env), job.Env...), Timeout: job.Timeout}
	if job.Target == x.node {
		x.storeOutputsNow(ctx)
	}
	switch job.Kind {
	case supervisor.JobReboot:
		return x.Power.Reboot(ctx)
	case supervisor.JobPowerOff:
		return x.Power.PowerOff(ctx)
	case supervisor.JobFence:
		if x.Driver.Lease().Held() == 0 {
			return errors.New("the host that was to fence it has lost its own lease")
		}
		spec.Env = append(spec.Env, "REL_FENCE_NODE="+job.Target, "REL_FENCE_ACTION="+string(job.Fence))
		spec.Stdin = fmt.Appendf(nil, "action=%s\nnodename=%s\n", job.Fence, job.Target)
		// A fence agent that is given options ignores its input, and would reboot.
		if len(spec.Argv) > 1 && strings.HasPrefix(filepath.Base(spec.Argv[0]), "fence_") {
			spec.Argv = append(slices.Clone(spec.Argv), "--action="+string(job.Fence))
		}
	case supervisor.JobCall:
	}
	_, err := command.Run(ctx, spec)
	return err
}
