package tenure

import (
	"context"
	"slices"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/supervisor"
	"rel/internal/units/host"
)

const (
	// restartTimeout is the silence that the others allow a planned restart.
	restartTimeout = 20 * time.Second
	// handOverTimeout bounds the wait for exclusive tasks to stop.
	handOverTimeout = 75 * time.Second
)

// PrepareRestart gets a lease that outlasts a restart of the agent.
func (t *Tenure) PrepareRestart(ctx context.Context) error {
	s := t.current()
	if s == nil || t.CutOff() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*storeTimeout)
	defer cancel()
	if err := t.Ledger.Store(ctx, supervisor.Restarting{Timeout: restartTimeout}); err != nil {
		return err
	}
	for t.Lease.Held() < host.SinceBoot()+restartTimeout/2 {
		if !s.extended.Wait(ctx, 0) {
			return ctx.Err()
		}
	}
	t.Addresses.refresh()
	return nil
}

// HandOver says that the host is going, and waits until the log shows that its
// exclusive tasks have moved or have nowhere to go.
func (t *Tenure) HandOver(ctx context.Context) error {
	return t.handOver(ctx, supervisor.ShuttingDown{})
}

// Resign is HandOver for a host that is going to leave the cluster. One without
// a lease runs nothing to hand over.
func (t *Tenure) Resign(ctx context.Context) error {
	if t.CutOff() {
		return nil
	}
	return t.handOver(ctx, supervisor.Resigning{})
}

// Stay takes back a Resign. Failing that, the agent's next start does.
func (t *Tenure) Stay(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := t.Ledger.Report(ctx, supervisor.Resigning{Withdrawn: true}); err != nil {
		t.Logger.Warn("cannot say that this host stays", "error", err)
	}
}

func (t *Tenure) handOver(ctx context.Context, notice supervisor.Body) error {
	ctx, cancel := context.WithTimeout(ctx, handOverTimeout)
	defer cancel()
	if err := t.Ledger.Report(ctx, notice); err != nil {
		return err
	}
	stopping := func(task *supervisor.Task) bool {
		return task.Node == t.node && task.Exclusive != "" && task.Instance.Doomed
	}
	handedOver := func(v ledger.View) bool {
		return t.Lease.Held() == 0 || v.Agreed && !slices.ContainsFunc(v.AllTasks(), stopping)
	}
	for {
		round, endRound := context.WithTimeout(ctx, storeTimeout)
		err := t.Ledger.Await(round, handedOver)
		endRound()
		// With no quorum, after time enough for an election, nobody is there to take over.
		if err == nil || !t.Log.Cluster().Quorum {
			return nil
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}
