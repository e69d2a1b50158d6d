package systemd

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rel/internal/units"
)

func TestBadSpecsAreRefused(t *testing.T) {
	for want, spec := range map[string]units.Spec{
		"either a UNIT or a COMMAND": {},
		"is not a service;":          {Unit: "data.mount"},
		`"../x.service" is not`:      {Unit: "../x"},
		`"getty@.service" is not`:    {Unit: "getty@"},
		"ReL's own":                  {Unit: "reld"},
		"USER":                       {Unit: "a", User: "a\nExecStart=b"},
		"no control character":       {Unit: "a", Directory: "/a\nExecStart=b"},
		`directory "/a\\/"`:          {Unit: "a", Directory: `/a\/`},
		`directory "a"`:              {Unit: "a", Directory: "a"},
		`ENV "A B"`:                  {Unit: "a", Env: []string{"A B=secret"}},
		"no NUL":                     {Command: []string{"a\x00b"}},
		"negative":                   {Unit: "a", MemoryBytes: -1},
	} {
		spec.Name = "task"
		if _, err := checkSpec(spec); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%+v: got %v, want %q", spec, err, want)
		}
	}
}

func TestRecordOfALaterVersionIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), recordFile)
	must(t, os.WriteFile(path, []byte(`{"Version":2,"Name":"a"}`), 0o600))
	if _, _, err := readRecord(path); err == nil || !strings.Contains(err.Error(), "has version 2") {
		t.Fatalf("got %v", err)
	}
}

// Test hosts may lack the memory controller, so this is systemd's report by itself.
func TestOutOfMemoryOutranksTheSignal(t *testing.T) {
	const killed = 2
	if ending := account(units.Ending{}, "oom-kill", exit{killed, 9}); ending.Reason != units.OutOfMemory || ending.Signal != 9 {
		t.Fatalf("got %+v", ending)
	}
}
