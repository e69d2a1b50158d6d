package logfile

import (
	"context"
	"errors"
	"io"
)

// Copy writes the last lines of the log to w and then, if follow is set, what
// is added until ctx ends. A reader that falls behind skips what was cut off.
func (l *Log) Copy(ctx context.Context, w io.Writer, lines int, follow bool) error {
	buffer := make([]byte, 32<<10)
	position, end, err := l.lastLines(buffer, lines)
	for err == nil && ctx.Err() == nil && (follow || position < end) {
		var chunk []byte
		var grown <-chan struct{}
		if !follow {
			buffer = buffer[:min(int64(len(buffer)), end-position)]
		}
		if chunk, grown, err = l.read(buffer, &position); len(chunk) > 0 {
			_, err = w.Write(chunk)
			continue
		}
		if err != nil || !follow {
			break
		}
		select {
		case <-grown:
		case <-ctx.Done():
		}
	}
	if err == nil && !follow {
		return ctx.Err()
	}
	return err
}

// lastLines returns where they begin and end. Positions count from the first
// byte ever logged, so trimming leaves them valid.
func (l *Log) lastLines(buffer []byte, lines int) (from, to int64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	start, end := l.extent()
	to = l.dropped + end
	if lines <= 0 {
		return to, to, nil
	}
	// The last byte belongs to the last line, be it a newline or not.
	for offset := end - 1; offset > start; {
		chunk := buffer[:min(int64(len(buffer)), offset-start)]
		offset -= int64(len(chunk))
		n, err := l.file.ReadAt(chunk, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, 0, err
		}
		for i := n - 1; i >= 0; i-- {
			if chunk[i] != '\n' {
				continue
			}
			if lines--; lines == 0 {
				return l.dropped + offset + int64(i) + 1, to, nil
			}
		}
	}
	return l.dropped + start, to, nil
}

func (l *Log) read(buffer []byte, position *int64) (chunk []byte, grown <-chan struct{}, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file == nil {
		return nil, l.grown, nil
	}
	start, end := l.extent()
	offset := *position - l.dropped
	// It is past the end if somebody has truncated the file.
	if offset < start || offset > end {
		offset = start
	}
	n, err := l.file.ReadAt(buffer, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	*position = l.dropped + offset + int64(n)
	return buffer[:n], l.grown, err
}
