package doctor

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"rel/internal/units/host"
)

func TestALackIsWrongOnlyIfThePolicyNeedsIt(t *testing.T) {
	able := host.Abilities{Major: 6, Memory: true, CPU: true}
	for _, c := range []struct {
		abilities host.Abilities
		needs     needs
		check     string
		want      Verdict
	}{
		{able, needs{memory: true}, "memory", Fine},
		{host.Abilities{Major: 6}, needs{}, "memory", Warning},
		{host.Abilities{Major: 6}, needs{memory: true}, "memory", Wrong},
		{host.Abilities{Major: 6, PacketFilter: errors.New("no")}, needs{isolation: true}, "isolation", Wrong},
		{host.Abilities{Major: 6, Cgroup: errors.New("no")}, needs{}, "cgroup", Warning},
		{host.Abilities{Major: 5, Minor: 10}, needs{}, "kernel", Warning},
		{host.Abilities{Major: 4, Minor: 19}, needs{freezing: true}, "freezing", Wrong},
	} {
		var checks Checks
		checks.kernel(c.abilities, c.needs)
		found := checks[slices.IndexFunc(checks, func(check Check) bool { return check.Name == c.check })]
		if found.Verdict != c.want || (found.Remedy == "") != (c.want == Fine) {
			t.Errorf("%+v with %+v gave %+v, want %s", c.abilities, c.needs, found, c.want)
		}
	}
}

func TestMissingWatchdogDevice(t *testing.T) {
	var checks Checks
	checks.watchdog(filepath.Join(t.TempDir(), "watchdog"))
	if checks[0].Verdict != Wrong || checks[0].Remedy == "" {
		t.Errorf("got %+v", checks)
	}
}
