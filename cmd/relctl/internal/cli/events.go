package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

const (
	maxEvents = 1_000_000
	// staleCheck is how often a follower asks whether its host is cut off.
	staleCheck = 2 * time.Second
)

func init() { register(looking, eventsCommand) }

func eventsCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "events [NAME]",
		Short: "Show what happened, and what was done about it",
		Long: `Show the history, oldest first: errors, the rules that fired with their place in the policy and the facts that held, ` +
			`actions and their outcomes, operators' commands and changes of policy. With a name, show only what concerns that task, group or node.

A host that is cut off says on standard error that its history is stale, and marks the entries that the log does not have yet. JSON is one entry a line.`,
		Example:           "relctl events -f web",
		Args:              arguments(0, 1),
		ValidArgsFunction: a.completeNames("", 1),
	}
	asJSON := jsonFlag(c)
	follows := c.Flags().BoolP("follow", "f", false, "keep showing new entries, through restarts of the agent")
	limit := linesFlag(c, maxEvents, "show the last `N` entries")
	c.RunE = func(c *cobra.Command, args []string) error {
		ctx := c.Context()
		status, err := a.agent().Status(ctx)
		if err != nil {
			return err
		}
		if status.Stale {
			report.Stale(a.notes, status.Node)
		}
		history := report.History{Screen: a.out, Zone: time.Local, Nodes: len(status.Nodes) > 1}
		reader := eventReader{app: a, show: func(e control.Event) error {
			if *asJSON {
				return printJSON(a, e)
			}
			history.Entry(e)
			return a.out.Err()
		}}
		if len(args) > 0 {
			reader.about = args[0]
		}
		found, err := reader.tail(ctx, *limit)
		if err != nil {
			return err
		}
		if known := names(status, ""); !found && reader.about != "" && !containsFold(known, reader.about) {
			a.remark("neither the policy nor the history has %q%s", reader.about, didYouMean(reader.about, known))
			if !*follows {
				return errReported
			}
		}
		if !*follows {
			return nil
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go a.remarkStaleness(ctx, status.Stale)
		return follow(ctx, a.remarkLost, func(answered func()) error { return reader.resume(ctx, answered) })
	}
	return c
}

// eventReader shows each stored entry once, however often it has to ask anew.
type eventReader struct {
	*app
	about string
	show  func(control.Event) error
	// All entries of the events up to whole have been shown, and the first shown of event partial.
	whole, partial uint64
	shown          int
}

// tail shows the last entries, and reports whether there are any.
func (r *eventReader) tail(ctx context.Context, limit int) (found bool, err error) {
	if r.whole, err = r.newest(ctx); err != nil {
		return false, err
	}
	err = r.agent().Events(ctx, control.EventQuery{About: r.about, Limit: max(limit, 1)}, func(e control.Event) error {
		if found = true; !e.Unstored {
			r.whole = max(r.whole, e.Event)
		}
		if limit == 0 {
			return nil
		}
		return r.show(e)
	})
	return found, err
}

// newest is the number of the last stored event that has an entry.
func (r *eventReader) newest(ctx context.Context) (number uint64, err error) {
	// Entries that are not stored come last, and may hide it.
	for limit, hidden := 1, true; err == nil && hidden && number == 0 && limit <= maxEvents; limit *= 100 {
		hidden = false
		err = r.agent().Events(ctx, control.EventQuery{Limit: limit}, func(e control.Event) error {
			if hidden = e.Unstored; !hidden {
				number = e.Event
			}
			return nil
		})
	}
	return number, err
}

func (r *eventReader) resume(ctx context.Context, answered func()) error {
	newest, err := r.newest(ctx)
	if err != nil {
		return err
	}
	answered()
	if newest < r.whole {
		r.remark("the agent has another history now; following that")
		r.whole, r.partial, r.shown = newest, 0, 0
	}
	repeats := r.shown
	return r.agent().Events(ctx, control.EventQuery{About: r.about, After: r.whole, Limit: maxEvents, Follow: true}, func(e control.Event) error {
		switch {
		case e.Unstored: // It comes again once it is stored.
			return nil
		case e.Event != r.partial:
			r.whole, r.partial, r.shown, repeats = max(r.whole, r.partial), e.Event, 0, 0
		case repeats > 0:
			repeats--
			return nil
		}
		r.shown++
		return r.show(e)
	})
}

// remarkStaleness tells a follower when silence does not mean that nothing happens.
func (a *app) remarkStaleness(ctx context.Context, stale bool) {
	notes := screen.New(a.Stderr, a.Getenv)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(staleCheck):
		}
		status, err := a.glance(ctx)
		if err != nil || status.Stale == stale {
			continue
		}
		if stale = status.Stale; stale {
			report.Stale(notes, status.Node)
		} else {
			notes.Linef("relctl: %s is in touch again", status.Node)
		}
	}
}
