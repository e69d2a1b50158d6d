package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"
)

// logHandler writes one plain line a record. For the journal, which has its own
// clock, the line starts with a syslog priority instead of the time.
type logHandler struct {
	out     io.Writer
	journal bool
	debug   bool
	attrs   []slog.Attr
}

func newLogHandler(out io.Writer, journal, debug bool) slog.Handler {
	return logHandler{out: out, journal: journal, debug: debug}
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return h.debug || level >= slog.LevelInfo
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h logHandler) WithGroup(string) slog.Handler { return h }

func (h logHandler) Handle(_ context.Context, record slog.Record) error {
	line := record.Message
	record.AddAttrs(h.attrs...)
	record.Attrs(func(a slog.Attr) bool {
		if a.Key == "error" {
			line += ": " + a.Value.String()
		} else {
			line += " " + a.String()
		}
		return true
	})
	// Tasks' own words are in some lines, and must not forge another.
	line = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, line)
	prefix := fmt.Sprintf("%s %-5s ", record.Time.Format(time.DateTime+".000"), record.Level)
	if h.journal {
		prefix = fmt.Sprintf("<%d>", priority(record.Level))
	}
	_, err := io.WriteString(h.out, prefix+line+"\n")
	return err
}

func priority(level slog.Level) int {
	switch {
	case level >= slog.LevelError:
		return 3
	case level >= slog.LevelWarn:
		return 4
	case level >= slog.LevelInfo:
		return 6
	}
	return 7
}
