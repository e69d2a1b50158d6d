package systemd

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"rel/internal/units"
)

func (t *task) Output(ctx context.Context, w io.Writer, lines int, follow bool) error {
	return t.readJournal(ctx, w, lines, follow)
}

func (t *task) LastOutput(ctx context.Context, id units.InstanceID, lines int) ([]byte, error) {
	var output bytes.Buffer
	err := t.readJournal(ctx, &output, lines, false, "_SYSTEMD_INVOCATION_ID="+string(id))
	return output.Bytes(), err
}

// readJournal runs journalctl, since reading the journal otherwise needs cgo.
func (t *task) readJournal(ctx context.Context, w io.Writer, lines int, follow bool, matches ...string) error {
	// Unlike --unit, this match leaves out systemd's own remarks.
	args := []string{"--quiet", "--no-pager", "--all", "--output=cat", "--lines=" + strconv.Itoa(max(lines, 0)), "_SYSTEMD_UNIT=" + t.unit()}
	if follow {
		args = append(args, "--follow")
	}
	var complaint strings.Builder
	journal := exec.CommandContext(ctx, "journalctl", append(args, matches...)...)
	journal.Stdout, journal.Stderr = w, &complaint
	journal.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err := journal.Run()
	if err == nil || follow && ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("cannot read the journal of %s: %w %s", t.unit(), err, strings.TrimSpace(complaint.String()))
}
