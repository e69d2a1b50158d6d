package agent

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/appsock"
	"rel/internal/agent/internal/executor"
	"rel/internal/agent/internal/history"
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/masking"
	"rel/internal/agent/internal/policy"
	"rel/internal/agent/internal/remote"
	"rel/internal/agent/internal/server"
	"rel/internal/agent/internal/tenure"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// follow runs the agent on one log, until stop ends or the host changes to
// another log. The ledger ends last, so that it stores what the rest report.
func (a *agent) follow(stop, life context.Context, applications *appsock.Server, changed bool) error {
	lineage := a.log.Cluster().ID
	entries := history.Open(a.StateDir, lineage)
	defer entries.Close()
	books, err := ledger.Open(ledger.Config{
		Node: a.Node, Boot: a.boot, Version: a.Version, Log: a.log, Outbox: a.outbox, History: entries,
		Logger: a.Logger, Wall: a.WallClock, Replay: changed,
	})
	if err != nil {
		return err
	}
	following, endLedger := context.WithCancel(life)
	defer endLedger()
	ctx, endParts := context.WithCancel(following)
	defer endParts()
	ledgerEnded := make(chan error, 1)
	go func() {
		err := books.Run(following)
		endParts()
		ledgerEnded <- err
	}()

	parts := a.makeParts(ctx, books, changed)
	parts.Lineage = lineage
	defer parts.Publisher.Close()
	var workers sync.WaitGroup
	workers.Go(func() { parts.Tenure.Run(ctx) })
	workers.Go(func() { a.reassureSystemd(ctx, books) })
	workers.Go(func() { paceCollector(ctx, books) })
	select {
	case <-books.Ready():
		workers.Go(func() { a.work(ctx, parts, applications) })
		select {
		case <-stop.Done():
			a.takeLeave(ctx, parts.Tenure)
		case <-ctx.Done():
		}
	case <-stop.Done():
	case <-ctx.Done():
	}
	endParts()
	workers.Wait()
	a.orphans = parts.Executor.Attached()
	a.power.stopFrozen(life, a.orphans)
	endLedger()
	if err = <-ledgerEnded; errors.Is(err, backbone.ErrNewLineage) {
		a.standDown(life, parts)
	}
	return err
}

// standDown ends what this host did by the leave of its last cluster. It comes
// before the next log, under which the host may grant itself a lease.
func (a *agent) standDown(ctx context.Context, parts *server.Parts) {
	var exclusive []string
	parts.Ledger.ReadAgreed(func(s *supervisor.State) {
		for _, task := range s.AllTasks() {
			if task.Node == a.Node && task.Exclusive != "" && s.Members() > 1 && a.orphans[task.Name] != nil {
				exclusive = append(exclusive, task.Name)
			}
		}
	})
	for _, name := range exclusive {
		if err := a.orphans[name].Stop(ctx); err != nil {
			a.Logger.Error("cannot stop "+name, "error", err)
		}
	}
	parts.Tenure.Addresses.DropAll()
}

func (a *agent) makeParts(ctx context.Context, books *ledger.Ledger, changed bool) *server.Parts {
	parts := &server.Parts{Ended: ctx.Done(), Ledger: books, Publisher: policy.New(a.PolicyDir, a.StateDir, books, changed || !books.Lone())}
	parts.Tenure = tenure.New(tenure.Config{Ledger: books, Log: a.log, Lease: a.driver.Lease(), Logger: a.Logger, Watchdog: a.Watchdog})
	parts.Executor = executor.New(executor.Config{
		Ledger: books, Driver: a.driver, Addresses: parts.Tenure.Addresses, Power: a.power, Logger: a.Logger,
		Env: []string{"REL_NODE=" + a.Node, "REL_SOCKET=" + a.Socket, "REL_APP_SOCKET=" + control.AppSocket(a.Socket)},
	})
	parts.Masking = masking.New(ctx, masking.Config{
		Ledger: books, Log: a.log, Env: parts.Executor.Env, CutOff: parts.Tenure.CutOff, Instance: parts.Executor.Speaker,
	})
	parts.Outputs = remote.NewOutputs(a.log, parts.Executor.Output)
	return parts
}

// work looks after the tasks. The policy directory is read first, so that
// nothing is started by a policy that was replaced while the agent was away.
func (a *agent) work(ctx context.Context, parts *server.Parts, applications *appsock.Server) {
	var workers sync.WaitGroup
	defer workers.Wait()
	read := notice.New()
	workers.Go(func() { parts.Publisher.Run(ctx, a.Reload, read.Raise) })
	workers.Go(func() { parts.Outputs.Run(ctx) })
	if !read.Wait(ctx, 0) {
		return
	}
	a.releaseOrphans(ctx, parts.Ledger)
	workers.Go(parts.Masking.Run)
	applications.Masker = parts.Masking
	parts.Executor.Run(ctx, func() {
		a.server.Use(parts)
		a.tellSystemd(daemon.SdNotifyReady)
		applications.Serve(ctx, func(pid int) (string, bool) {
			if task, ok := a.driver.Owner(pid); ok {
				return task, true
			}
			return parts.Masking.Owner(pid)
		}, parts.Executor)
	})
}

// releaseOrphans lets go of the tasks that this host had under its last log,
// and has not under this one.
func (a *agent) releaseOrphans(ctx context.Context, books *ledger.Ledger) {
	for name, handle := range a.orphans {
		kept := false
		books.Read(func(v ledger.View) { kept = v.Tasks[name] != nil && v.Tasks[name].Node == a.Node })
		if !kept {
			if err := handle.Release(ctx); err != nil {
				a.Logger.Error("cannot release "+name, "error", err)
			}
		}
	}
}

// takeLeave hands exclusive tasks over if the host is going down, and
// otherwise sees that they outlast the agent's absence.
func (a *agent) takeLeave(ctx context.Context, t *tenure.Tenure) {
	a.tellSystemd(daemon.SdNotifyStopping)
	leave := t.PrepareRestart
	if a.power.ShuttingDown(ctx) {
		leave = t.HandOver
	}
	if err := leave(ctx); err != nil {
		a.Logger.Warn("stopping without the cluster's knowledge", "error", err)
	}
}

func (a *agent) tellSystemd(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		a.Logger.Warn("cannot notify systemd", "error", err)
	}
}

// reassureSystemd feeds the agent's own watchdog for as long as the database can be read.
func (a *agent) reassureSystemd(ctx context.Context, books *ledger.Ledger) {
	period, err := daemon.SdWatchdogEnabled(false)
	if err != nil || period == 0 {
		return
	}
	for {
		books.Read(func(ledger.View) {})
		a.tellSystemd(daemon.SdNotifyWatchdog)
		if !notice.Pause(ctx, max(period/3, time.Millisecond)) {
			return
		}
	}
}
