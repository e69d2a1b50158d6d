package main

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestStalledJournalLosesLinesAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		journal, out := io.Pipe()
		logger, finish := newLogger(out, true, false)
		logger.Info("first")
		synctest.Wait()
		const length, excess = 1024, 7
		text := strings.Repeat("x", length-len("<6>\n"))
		for range maxUnloggedBytes/length + excess {
			logger.Info(text)
		}
		go func() {
			finish()
			out.Close()
		}()

		var lines []string
		for scanner := bufio.NewScanner(journal); scanner.Scan(); {
			lines = append(lines, scanner.Text())
		}
		if want := maxUnloggedBytes/length + 2; len(lines) != want {
			t.Fatalf("%d lines came, want %d", len(lines), want)
		}
		if last := lines[len(lines)-1]; lines[0] != "<6>first" || !strings.HasSuffix(last, fmt.Sprint("count=", excess)) {
			t.Errorf("the first line is %q, and the last %q", lines[0], last)
		}
	})
}
