package notice

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, d := range []time.Duration{-time.Second, 0, time.Second} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			began := time.Now()
			if live := Pause(ctx, d); !live || time.Since(began) != max(d, 0) {
				t.Errorf("a pause of %v took %v, and gave %v", d, time.Since(began), live)
			}
			if cancel(); Pause(ctx, d) {
				t.Errorf("a pause of %v missed the end of its context", d)
			}
		}
	})
}
