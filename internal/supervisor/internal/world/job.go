package world

import (
	"slices"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// moveJob claims one of a host's jobs, or does one that it has claimed.
func (w *World) moveJob(h *Host) bool {
	if h.alone != nil {
		return false
	}
	i := slices.IndexFunc(w.State.Jobs, func(j *supervisor.Job) bool {
		return j.Node == h.Name && (!h.leaving || j.Target != h.Name)
	})
	if i < 0 || w.stalls() {
		return false
	}
	job := *w.State.Jobs[i]
	ended := supervisor.JobEnded{Job: job.ID}
	switch {
	case job.ClaimedBy == "":
		w.post(h, supervisor.JobBegun{Job: job.ID})
		return true
	case job.ClaimedBy != h.origin():
		ended.Failure = "the agent restarted meanwhile, so the outcome is unknown; it is not repeated"
	case job.Kind == supervisor.JobCall:
		w.Calls = append(w.Calls, job)
		if slices.ContainsFunc(w.State.Program().Functions, func(f rcode.Function) bool { return w.FailingFunctions[f.Name] && IsCallOf(job, f) }) {
			ended.Failure = "exited with status 1"
		}
	case job.Kind == supervisor.JobFence:
		ended.Failure = w.fence(w.Host(job.Target), job.Fence)
	default:
		// Its own reboot or power-off ends with its next boot, or with its silence.
		h.PowerOrders++
		w.beginShutdown(h, job.Kind == supervisor.JobReboot)
		return true
	}
	w.post(h, ended)
	return true
}

// IsCallOf reports whether a job runs that function's command.
func IsCallOf(job supervisor.Job, f rcode.Function) bool {
	return len(job.Command) >= len(f.Command) && slices.Equal(job.Command[:len(f.Command)], f.Command)
}

func (w *World) fence(target *Host, action supervisor.FenceAction) (failure string) {
	switch {
	case target.FenceFails:
		return "exited with status 1"
	case action == supervisor.FenceOn && target.On:
		return ""
	case action != supervisor.FenceOn && target.On:
		target.PowerOrders++
	}
	w.powerOff(target, action != supervisor.FenceOff)
	return ""
}
