package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
)

const maxLogLines = 100_000

// Output has no positions. So a follower that comes back asks for resumeLines,
// gathers them for resumePause or up to resumeBytes, and looks in them for the
// last anchorBytes that it showed.
const (
	resumeLines = 1000
	resumePause = 500 * time.Millisecond
	resumeBytes = 8 << 20
	anchorBytes = 512
)

func init() { register(looking, logsCommand) }

func logsCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "logs TASK",
		Short: "Show a task's output",
		Long: `Show what a task wrote to its standard output and error, on whichever host it runs. ` +
			`A terminal gets control characters spelled out; a pipe or a file gets the bytes as they are. JSON is {"task", "text"} for each line.

After a restart of the agent, --follow catches up on the last 1000 lines at most.`,
		Example:           "relctl logs web -n 200 -f",
		Args:              arguments(1, 1),
		ValidArgsFunction: a.completeNames(rcode.TaskKind, 1),
	}
	asJSON := jsonFlag(c)
	follows := c.Flags().BoolP("follow", "f", false, "keep showing new output, through restarts of the agent")
	lines := linesFlag(c, maxLogLines, "show the last `N` lines")
	c.RunE = func(c *cobra.Command, args []string) (err error) {
		reader := logReader{app: a, task: args[0], to: a.Stdout}
		if *asJSON {
			encoder := &jsonLines{app: a, task: args[0]}
			reader.to = encoder
			defer func() { err = errors.Join(err, encoder.flush()) }()
		} else if a.out.Terminal {
			filter := &screen.Filter{Out: a.Stdout}
			reader.to = filter
			defer func() { err = errors.Join(err, filter.Flush()) }()
		}
		if *follows {
			err = reader.follow(c.Context(), *lines)
		} else {
			err = reader.copy(c.Context(), &reader, control.LogQuery{Lines: *lines}, func() {})
		}
		return a.suggestName(c.Context(), err, args[0], rcode.TaskKind)
	}
	return c
}

// logReader passes output on, and remembers how it ended.
type logReader struct {
	*app
	task   string
	to     io.Writer
	anchor []byte
}

func (r *logReader) Write(data []byte) (int, error) {
	r.anchor = append(r.anchor, data[max(0, len(data)-anchorBytes):]...)
	r.anchor = r.anchor[max(0, len(r.anchor)-anchorBytes):]
	return r.to.Write(data)
}

func (r *logReader) copy(ctx context.Context, to io.Writer, q control.LogQuery, answered func()) error {
	q.Task = r.task
	output, err := r.agent().Logs(ctx, q)
	if err != nil {
		return err
	}
	defer output.Close()
	answered()
	_, err = io.Copy(to, output)
	return err
}

func (r *logReader) follow(ctx context.Context, lines int) error {
	// Only a request that does not follow can say why there is no output to be had.
	before := logReader{to: io.Discard}
	if err := r.copy(ctx, &before, control.LogQuery{Lines: 10}, func() {}); err != nil {
		return err
	}
	if lines == 0 {
		r.anchor = before.anchor
	}
	first := true
	return follow(ctx, r.remarkLost, func(answered func()) error {
		if first {
			first = false
			return r.copy(ctx, r, control.LogQuery{Lines: lines, Follow: true}, answered)
		}
		if err := r.copy(ctx, io.Discard, control.LogQuery{}, func() {}); err != nil {
			return err
		}
		backlog := &backlog{reader: r}
		err := r.copy(ctx, backlog, control.LogQuery{Lines: resumeLines, Follow: true}, answered)
		backlog.abandon()
		return err
	})
}

// backlog holds back the start of a stream, and passes on what is new in it.
type backlog struct {
	reader *logReader

	mu    sync.Mutex
	held  []byte
	timer *time.Timer
	over  bool
	err   error
}

func (b *backlog) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.err != nil:
		return 0, b.err
	case b.over:
		return b.reader.Write(data)
	case b.timer == nil:
		b.timer = time.AfterFunc(resumePause, func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.release()
		})
	}
	if b.held = append(b.held, data...); len(b.held) > resumeBytes {
		b.release()
	}
	return len(data), b.err
}

func (b *backlog) release() {
	if b.over {
		return
	}
	if anchor := b.reader.anchor; len(anchor) > 0 {
		if at := bytes.LastIndex(b.held, anchor); at >= 0 {
			b.held = b.held[at+len(anchor):]
		} else {
			b.reader.remark("some output may be missing here")
		}
	}
	_, b.err = b.reader.Write(b.held)
	b.held, b.over = nil, true
}

// abandon drops what is still held: the next attempt gets it again.
func (b *backlog) abandon() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.over = true
}

// maxJSONLine is where a line without an end is cut.
const maxJSONLine = 1 << 20

// jsonLines prints output as a JSON object for each line.
type jsonLines struct {
	*app
	task string
	line []byte
}

func (j *jsonLines) Write(data []byte) (int, error) {
	for part := range bytes.Lines(data) {
		if j.line = append(j.line, part...); part[len(part)-1] == '\n' || len(j.line) > maxJSONLine {
			if err := j.flush(); err != nil {
				return 0, err
			}
		}
	}
	return len(data), nil
}

func (j *jsonLines) flush() error {
	if len(j.line) == 0 {
		return nil
	}
	text := string(bytes.TrimSuffix(j.line, []byte("\n")))
	j.line = j.line[:0]
	return printJSON(j.app, struct {
		Task string `json:"task"`
		Text string `json:"text"`
	}{j.task, text})
}
