package tenure

import (
	"errors"
	"testing"
	"time"
)

type recordingDevice struct{ calls *string }

func (d recordingDevice) Pet() error   { *d.calls += "pet"; return nil }
func (d recordingDevice) Close() error { *d.calls += "disarm"; return nil }

func TestWatchdogStarvesOnlyUnderATaskWithoutALease(t *testing.T) {
	var calls string
	var refusal error
	w := watchdog{arm: func(time.Duration) (armedDevice, error) {
		calls += "arm"
		return recordingDevice{&calls}, refusal
	}}
	for i, step := range []struct {
		needed, leased, refuses bool
		want                    string
	}{
		{leased: true},
		{needed: true, leased: true, refuses: true, want: "arm"},
		{needed: true, leased: true, want: "arm"},
		{needed: true, leased: true, want: "pet"},
		{needed: true},
		{want: "disarm"},
		{leased: true},
	} {
		if calls, refusal = "", nil; step.refuses {
			refusal = errors.New("refused")
		}
		if err := w.tend(step.needed, step.leased, time.Second); calls != step.want || !errors.Is(err, refusal) {
			t.Errorf("step %d, %+v: did %q, with error %v", i, step, calls, err)
		}
	}
}
