package detect

import (
	"context"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/notice"
)

const (
	// Until its first pass a probe is repeated after an eighth of the time it
	// has waited so far, within these bounds, so readiness is seen soon.
	fastestRetry = 10 * time.Millisecond
	slowestRetry = time.Second

	// smallestStall is the least delay that counts as a stall.
	smallestStall = 10 * time.Millisecond
)

// ProbeOptions describe the incarnation that is probed.
type ProbeOptions struct {
	// From is Fresh for a new incarnation; only that gets the probe's Grace.
	From State
	// User, Directory and Env are the task's, and apply to EXEC probes.
	User      string
	Directory string
	Env       []string
}

// RunProbe probes until ctx ends. It reports false, with the reason, after
// probe.Failures failures in a row. It reports true at the next pass, and at
// the first pass of a Fresh incarnation, which shows that it is ready.
func RunProbe(ctx context.Context, probe rcode.Probe, options ProbeOptions, report func(healthy bool, detail string)) {
	runProbe(ctx, probe, options.From, newCheck(probe, options), report)
}

func runProbe(ctx context.Context, probe rcode.Probe, state State, check check, report func(bool, string)) {
	start := time.Now()
	// Failures before countFrom are in the grace period, or are eager retries.
	countFrom := start
	if state == Fresh {
		countFrom = start.Add(probe.Grace)
	}
	failures, pardons := 0, 0
	for next := start; notice.Pause(ctx, time.Until(next)); {
		began := time.Now()
		if late := began.Sub(next); late > stallThreshold(probe) {
			countFrom = countFrom.Add(late)
		}
		stall, err := attempt(ctx, probe, check)
		if ctx.Err() != nil {
			return
		}
		switch {
		case err == nil:
			failures, pardons = 0, 0
			if state != Healthy {
				state = Healthy
				report(true, "")
			}
		case state == Failed:
		case stall > 0 && pardons < maxPardons:
			pardons++
			countFrom = countFrom.Add(stall)
		case state == Fresh && began.Before(countFrom):
		default:
			countFrom = began.Add(probe.Every)
			if failures++; failures >= probe.Failures {
				state = Failed
				report(false, err.Error())
			}
		}
		pause := probe.Every
		if state == Fresh {
			pause = min(max(began.Sub(start)/8, fastestRetry), slowestRetry, probe.Every)
		}
		next = time.Now().Add(max(pause-time.Since(began), 0))
	}
}

func stallThreshold(probe rcode.Probe) time.Duration { return max(probe.Timeout/8, smallestStall) }

// attempt runs one check, and measures how long the agent stalled meanwhile.
func attempt(ctx context.Context, probe rcode.Probe, check check) (stall time.Duration, err error) {
	step := stallThreshold(probe)
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	awake := time.Now()
	ctx, cancel := context.WithTimeoutCause(ctx, probe.Timeout, noAnswerError(probe.Timeout))
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- check(ctx) }()
	for finished := false; !finished; {
		select {
		case err = <-done:
			finished = true
		case <-ticker.C:
		}
		now := time.Now()
		if gap := now.Sub(awake); gap > 2*step {
			stall += gap
		}
		awake = now
	}
	return stall, err
}

type noAnswerError time.Duration

func (e noAnswerError) Error() string { return "no answer within " + time.Duration(e).String() }
