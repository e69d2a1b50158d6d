package detect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"rel/internal/units/host"
)

const ms = time.Millisecond

// timeline runs a watchdog with a period of 1000 ms from 1000 ms on. Times are in ms.
type timeline struct {
	from  State
	beats []int
	// frozen holds the intervals in which the agent does not run.
	frozen [][2]int
	// lag delays every look.
	lag int
}

func (l timeline) changes() (changes []string) {
	w := newWatchdog(1000*ms, l.from, 1000*ms)
	for w.wake < 20000*ms {
		now := int(w.wake/ms) + l.lag
		for _, span := range l.frozen {
			if span[0] <= now && now < span[1] {
				now = span[1]
			}
		}
		last := 0
		for _, beat := range l.beats {
			if beat <= now {
				last = beat
			}
		}
		before := w.state
		if w.observe(time.Duration(now)*ms, time.Duration(last)*ms); w.state != before && before != Fresh {
			changes = append(changes, fmt.Sprint(w.state == Healthy, " at ", now))
		}
	}
	return changes
}

func TestWatchdogTimelines(t *testing.T) {
	for name, c := range map[string]struct {
		timeline
		want []string
	}{
		"never armed":        {timeline{}, nil},
		"one heartbeat":      {timeline{beats: []int{5001}}, []string{"false at 6001"}},
		"just in time":       {timeline{beats: []int{1100, 2099, 3098}}, []string{"false at 4098"}},
		"resumes":            {timeline{beats: []int{1100, 5000}}, []string{"false at 2100", "true at 5100", "false at 6000"}},
		"armed before":       {timeline{from: Healthy}, []string{"false at 2000"}},
		"stale heartbeat":    {timeline{from: Healthy, beats: []int{1}}, []string{"false at 2000"}},
		"failed before":      {timeline{from: Failed, frozen: [][2]int{{0, 1500}}, beats: []int{1}}, nil},
		"recovered unseen":   {timeline{from: Failed, beats: []int{900}}, []string{"true at 1000", "false at 2000"}},
		"thawed":             {timeline{beats: []int{1100, 9010}, frozen: [][2]int{{1500, 9000}}}, []string{"false at 10010"}},
		"thawed at deadline": {timeline{from: Healthy, beats: []int{1100, 2110}, frozen: [][2]int{{1500, 2101}}}, []string{"false at 3110"}},
		"hung while frozen":  {timeline{beats: []int{1100}, frozen: [][2]int{{1500, 9000}}}, []string{"false at 10000"}},
		"always starved":     {timeline{from: Healthy, lag: 200}, []string{"false at 6900"}},
	} {
		if got := c.changes(); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func receive[T any](t *testing.T, values <-chan T) T {
	t.Helper()
	select {
	case value := <-values:
		return value
	case <-time.After(30 * time.Second):
		t.Fatal("nothing was reported")
		panic("unreachable")
	}
}

func TestWatchdogConcludesNothingWhileBlind(t *testing.T) {
	var looks atomic.Int64
	reports := make(chan int64, 1)
	go RunWatchdog(t.Context(), WatchdogConfig{
		Period: 4 * ms, From: Healthy,
		LastHeartbeat: func(context.Context) (time.Duration, error) {
			if looks.Add(1) <= 20 {
				return 0, errors.New("the bus is away")
			}
			return 0, nil
		},
		Report: func(bool) { reports <- looks.Load() },
	})
	if at := receive(t, reports); at <= 20 {
		t.Errorf("reported at look %d", at)
	}
}

// BenchmarkWatchdogLateness measures how long after its deadline a hang is reported.
func BenchmarkWatchdogLateness(b *testing.B) {
	const period = 200 * ms
	var lateness []time.Duration
	for b.Loop() {
		ctx, cancel := context.WithCancel(b.Context())
		last := host.Monotonic()
		RunWatchdog(ctx, WatchdogConfig{
			Period:        period,
			LastHeartbeat: func(context.Context) (time.Duration, error) { return last, nil },
			Report:        func(bool) { cancel() },
		})
		lateness = append(lateness, host.Monotonic()-last-period)
	}
	slices.Sort(lateness)
	b.ReportMetric(float64(lateness[len(lateness)/2])/float64(ms), "median-ms")
	b.ReportMetric(float64(lateness[len(lateness)-1])/float64(ms), "worst-ms")
}
