package store

import "testing"

// Nothing in this package initialises the variables, so a value in one is the server's own default.
func TestTimersAreLinked(t *testing.T) {
	ChooseTimers(false)
	for variable, fast := range fastTimers {
		if *variable <= fast {
			t.Errorf("the timer to be set to %v holds %v: nats-server has renamed or changed it", fast, *variable)
		}
	}
}
