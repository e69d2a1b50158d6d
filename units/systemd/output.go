package systemd

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

// Output runs journalctl, since reading the journal otherwise needs cgo.
func (t *task) Output(ctx context.Context, w io.Writer, lines int, follow bool) error {
	// Unlike --unit, this match leaves out systemd's own remarks.
	args := []string{"--quiet", "--no-pager", "--all", "--output=cat", "--lines=" + strconv.Itoa(max(lines, 0)), "_SYSTEMD_UNIT=" + t.unit()}
	if follow {
		args = append(args, "--follow")
	}
	var complaint strings.Builder
	journal := exec.CommandContext(ctx, "journalctl", args...)
	journal.Stdout, journal.Stderr = w, &complaint
	journal.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err := journal.Run()
	if err == nil || follow && ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("cannot read the journal of %s: %w %s", t.unit(), err, strings.TrimSpace(complaint.String()))
}
