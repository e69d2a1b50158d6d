package executor

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/agent/internal/detect"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// detectors are the watchdog and the probes of one instance.
type detectors struct {
	instance units.InstanceID
	watchdog *rcode.Watchdog
	probes   []rcode.Probe

	cancel  context.CancelFunc
	workers sync.WaitGroup
	running []*detector
	// awaited counts the probes that have yet to pass for the first time.
	awaited atomic.Int32
}

// detector is the standing of one watchdog or probe.
type detector struct {
	errorType rcode.ErrorType
	source    string
	// failed is set while the view should have this detector's error open.
	failed atomic.Bool
}

func (d *detectors) stop() {
	if d.cancel != nil {
		d.cancel()
		d.workers.Wait()
	}
	d.instance, d.cancel, d.running = "", nil, nil
}

func (d *detectors) passed(instance units.InstanceID) bool {
	return d.instance == instance && d.awaited.Load() == 0
}

// syncDetectors watches an instance while it is meant to be at work. One that
// is isolated is left as it is, for inspection.
func (r *runner) syncDetectors(ctx context.Context, p *picture) {
	d := &r.detectors
	if !p.Live() || p.Instance.Doomed || p.Instance.Frozen || p.Order.Op == supervisor.OpFreeze || p.isolate || p.Isolated {
		d.stop()
		return
	}
	// A detector reports only changes, so one whose error was cleared starts over.
	cleared := slices.ContainsFunc(d.running, func(one *detector) bool {
		return one.failed.Load() && !r.look().Health.IsOpen(one.errorType, one.source)
	})
	if !cleared && string(d.instance) == p.Instance.ID && reflect.DeepEqual(d.watchdog, p.Spec.Watchdog) && reflect.DeepEqual(d.probes, p.Spec.Probes) {
		return
	}
	d.stop()
	d.instance, d.watchdog, d.probes = units.InstanceID(p.Instance.ID), p.Spec.Watchdog, p.Spec.Probes
	d.awaited.Store(0)
	ctx, d.cancel = context.WithCancel(ctx)
	p = r.look()
	if d.watchdog != nil {
		r.startWatchdog(ctx, p, d.watchdog.Period)
	}
	for _, probe := range d.probes {
		r.startProbe(ctx, p, probe)
	}
}

// addDetector also says where the detector takes up its work.
func (r *runner) addDetector(p *picture, errorType rcode.ErrorType, source string, seenHealthy bool) (*detector, detect.State) {
	one := &detector{errorType: errorType, source: source}
	r.detectors.running = append(r.detectors.running, one)
	failed := slices.ContainsFunc(p.Health.Open, func(f supervisor.Fault) bool {
		return f.Type == errorType && f.Source == source && f.Incarnation == p.Incarnation
	})
	one.failed.Store(failed)
	switch {
	case failed:
		return one, detect.Failed
	case seenHealthy:
		return one, detect.Healthy
	}
	return one, detect.Fresh
}

func (r *runner) startWatchdog(ctx context.Context, p *picture, period time.Duration) {
	one, from := r.addDetector(p, rcode.WatchdogError, "", p.Instance.Armed)
	handle, instance := r.handle, string(r.detectors.instance)
	config := detect.WatchdogConfig{
		Period: period, From: from,
		LastHeartbeat: func(ctx context.Context) (time.Duration, error) {
			notified, err := handle.LastHeartbeat(ctx)
			return max(notified, time.Duration(r.heartbeat.Load())), err
		},
		Armed: func() {
			r.detectors.workers.Go(func() {
				r.insist(ctx, supervisor.Progressed{Task: r.name, Instance: instance, PID: handle.Status().Current.PID, Armed: true})
			})
		},
		Report: func(healthy bool) {
			r.reportHealth(ctx, instance, one, healthy, fmt.Sprintf("no heartbeat for %v", period))
		},
	}
	r.detectors.workers.Go(func() { detect.RunWatchdog(ctx, config) })
}

func (r *runner) startProbe(ctx context.Context, p *picture, probe rcode.Probe) {
	d := &r.detectors
	one, from := r.addDetector(p, rcode.ProbeError, supervisor.ProbeSource(probe), p.Instance.Ready)
	awaited := !p.Instance.Ready
	if awaited {
		d.awaited.Add(1)
	}
	process, instance := p.Spec.Process, string(d.instance)
	options := detect.ProbeOptions{From: from, User: process.User, Directory: process.Directory, Env: append(slices.Clone(process.Env), "REL_TASK="+r.name)}
	d.workers.Go(func() {
		detect.RunProbe(ctx, probe, options, func(healthy bool, detail string) {
			r.reportHealth(ctx, instance, one, healthy, detail)
			if healthy && awaited {
				awaited = false
				d.awaited.Add(-1)
				r.wake.Raise()
			}
		})
	})
}

func (r *runner) reportHealth(ctx context.Context, instance string, one *detector, healthy bool, detail string) {
	if !healthy {
		r.insist(ctx, supervisor.Detected{Task: r.name, Instance: instance, Type: one.errorType, Source: one.source, Detail: detail})
		one.failed.Store(true)
		r.wake.Raise()
	} else if one.failed.Swap(false) {
		r.insist(ctx, supervisor.Recovered{Task: r.name, Instance: instance, Type: one.errorType, Source: one.source})
	}
}
