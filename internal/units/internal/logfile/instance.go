package logfile

import (
	"errors"
	"io"
	"slices"
)

// maxMarks is the number of instances whose output can be told apart.
const maxMarks = 64

// mark is where the output of an instance begins.
type mark struct {
	instance string
	position int64
}

// Begin says that what follows is a new instance's.
func (l *Log) Begin(instance string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, end := l.extent()
	l.marks = append(l.marks[max(0, len(l.marks)-maxMarks+1):], mark{instance, l.dropped + end})
}

// Tail gives up to most of the last bytes of an instance. One that was begun
// by an earlier agent is taken to have written all that precedes the first mark.
func (l *Log) Tail(instance string, most int64) ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	from, to := l.extent()
	i := slices.IndexFunc(l.marks, func(m mark) bool { return m.instance == instance })
	if i >= 0 {
		from = max(from, l.marks[i].position-l.dropped)
	}
	if i+1 < len(l.marks) {
		to = min(to, l.marks[i+1].position-l.dropped)
	}
	if from >= to || i < 0 && len(l.marks) == maxMarks {
		return nil, nil
	}
	tail := make([]byte, min(to-from, most))
	n, err := l.file.ReadAt(tail, to-int64(len(tail)))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return tail[:n], err
}
