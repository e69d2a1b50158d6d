package features

import (
	"log"
	"os"
	"path/filepath"
	"testing"

	"rel/internal/agent"
	"rel/internal/testkit/testhost"
)

// programs are what the test binary is when a host runs it under another name.
var programs = map[string]func(args []string) error{
	"beat-in-go":    beatInGo,
	"talk":          talk,
	"reld-stepping": reldWithSteppingClock,
}

func TestMain(m *testing.M) {
	agent.RunHelperIfAsked()
	program := programs[filepath.Base(os.Args[0])]
	if program == nil {
		os.Exit(m.Run())
	}
	if err := program(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func testBinary(t *testing.T) string {
	t.Helper()
	binary, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

func installProgram(t *testing.T, h *testhost.Host, name string) {
	t.Helper()
	h.CopyIn(testBinary(t), "/usr/local/bin/"+name)
}
