package cli

import (
	"context"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"rel/cmd/relctl/internal/report"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

// Terminal controls.
const (
	enterFullScreen = "\x1b[?1049h\x1b[?25l"
	leaveFullScreen = "\x1b[?25h\x1b[?1049l"
	cursorHome      = "\x1b[H"
	eraseLine       = "\x1b[2K"
	eraseBelow      = "\x1b[J"
)

func (a *app) followStatus(ctx context.Context, lost func(), show func(control.Status) error) error {
	return follow(ctx, lost, func(answered func()) error {
		return a.agent().WatchStatus(ctx, func(status control.Status) error {
			answered()
			return show(status)
		})
	})
}

func (a *app) watchStatus(ctx context.Context, view statusView) error {
	if a.out.Capable && !view.json {
		return a.watchInPlace(ctx, view)
	}
	return a.followStatus(ctx, a.remarkLost, func(status control.Status) error {
		if !view.json {
			defer a.out.Line()
		}
		return a.showStatus(status, view)
	})
}

// sighting is the last status that the agent gave.
type sighting struct {
	status control.Status
	at     time.Time
	lost   bool
}

// watchInPlace redraws the terminal, also as time passes and when it is resized.
func (a *app) watchInPlace(ctx context.Context, view statusView) error {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer stop()
	resized := make(chan os.Signal, 1)
	signal.Notify(resized, syscall.SIGWINCH)
	defer signal.Stop(resized)

	sightings, ended := make(chan sighting), make(chan error, 1)
	go func() {
		var last sighting
		pass := func(s sighting) {
			last = s
			select {
			case sightings <- s:
			case <-ctx.Done():
			}
		}
		ended <- a.followStatus(ctx, func() { pass(sighting{last.status, last.at, true}) }, func(status control.Status) error {
			pass(sighting{status: view.narrow(status), at: time.Now()})
			return nil
		})
	}()

	_, err := io.WriteString(a.Stdout, enterFullScreen)
	defer func() { _, _ = io.WriteString(a.Stdout, leaveFullScreen) }() // The terminal may be gone.
	for seen := (sighting{}); err == nil; {
		select {
		case err := <-ended:
			return err
		case seen = <-sightings:
		case <-resized:
		case <-time.After(time.Second):
		}
		_, err = io.WriteString(a.Stdout, frame(*screen.New(a.Stdout, a.Getenv), seen, view.detail))
	}
	return err
}

// frame is what replaces the content of the screen.
func frame(s screen.Screen, seen sighting, detail report.Detail) string {
	var text strings.Builder
	s.Out = &text
	if seen.lost {
		s.Hang(screen.Span{Style: screen.Bad, Text: "stale: " + lostAgent})
		s.Colour = false
	} else {
		seen.status.Time = seen.status.Time.Add(time.Since(seen.at))
	}
	if !seen.at.IsZero() {
		report.Status(&s, seen.status, detail)
	}
	lines := strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")
	if room := s.Height - 2; room > 0 && len(lines) > room+1 {
		lines = append(lines[:room], "… "+report.Count(len(lines)-room, "more line"))
	}
	return cursorHome + eraseLine + strings.Join(lines, "\n"+eraseLine) + "\n" + eraseBelow
}
