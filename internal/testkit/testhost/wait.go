package testhost

import (
	"testing"
	"time"
)

// Patience is how long the harness waits for anything. It is generous because
// a wait ends as soon as its condition holds, and test machines are loaded.
const Patience = 90 * time.Second

// Eventually waits until check returns nil. After [Patience] it fails the test
// with check's last error.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	if err := poll(check); err != nil {
		t.Fatalf("waited %v for %s: %v", Patience, what, err)
	}
}

// Consistently fails the test if check returns an error at any time in the
// period. It is for showing that something does not happen.
func Consistently(t testing.TB, period time.Duration, what string, check func() error) {
	t.Helper()
	for start := time.Now(); time.Since(start) < period; time.Sleep(longestPollPause) {
		if err := check(); err != nil {
			t.Fatalf("%s stopped holding after %v: %v", what, time.Since(start), err)
		}
	}
}

const longestPollPause = 100 * time.Millisecond

func poll(check func() error) error {
	deadline := time.Now().Add(Patience)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, longestPollPause) {
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}
