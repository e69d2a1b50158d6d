package explain

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/history"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	// maxEntries bounds what one search of the history decodes.
	maxEntries = 20_000
	maxEarlier = 5
	// An error within relapse of an incident's last step continues it. While an
	// error is open, so does anything within unresolved.
	relapse    = time.Minute
	unresolved = time.Hour
	// lastChains is how many of a long incident's chains are told, beside the first.
	lastChains = 2
)

// Records is the history, with what the log does not have yet.
type Records struct {
	Stored   *history.History
	Unstored []supervisor.Entry
}

// Departed finds a task or node that is in the history, and no longer in the database.
func (r Records) Departed(name string, kind rcode.Kind) (Subject, bool) {
	candidates := map[rcode.Entity]bool{}
	for _, e := range []rcode.Entity{task(name), node(strings.ToLower(name))} {
		if kind == "" || kind == e.Kind {
			candidates[e] = true
		}
	}
	for entry := range r.Stored.About(candidates, math.MaxUint64) {
		// A refused command names what never was.
		if entry.Kind != supervisor.EntryFailure {
			return bare(entry.About), true
		}
	}
	return Subject{}, false
}

// gather lists, oldest first, the newest entries of a search, and the unstored
// ones that match it too.
func (r Records) gather(stored iter.Seq[supervisor.Entry], match func(supervisor.Entry) bool) (events []control.Event) {
	var newest uint64
	for entry := range stored {
		newest = max(newest, entry.Event)
		if events = append(events, control.Event{Entry: entry}); len(events) == maxEntries {
			break
		}
	}
	slices.Reverse(events)
	for _, entry := range r.Unstored {
		if entry.Event > newest && match(entry) {
			events = append(events, control.Event{Entry: entry, Unstored: true})
		}
	}
	return events
}

// incident is what the subject's own entries show of one.
type incident struct {
	// causes lists its chains in order, and errors counts the errors in each.
	causes []uint64
	errors map[uint64]int
	first  control.Event
	last   control.Event
	// open is set while an error has been neither mended nor seen to.
	open bool
}

func (in *incident) continuedBy(e control.Event) bool {
	gap := e.Time.Sub(in.last.Time)
	if e.Kind == supervisor.EntryDrill {
		return false
	}
	return in.open && gap < unresolved || e.Kind == supervisor.EntryError && len(in.errors) > 0 && gap < relapse
}

func (in *incident) add(e control.Event) {
	in.last = e
	switch e.Kind {
	case supervisor.EntryError:
		in.errors[e.Cause]++
		// Nothing in a subject's own entries closes these.
		in.open = in.open || e.Error.Type != rcode.ActionError && e.Error.Type != rcode.NodeDownError
	case supervisor.EntryRecovered, supervisor.EntryOperator:
		in.open = false
	default:
	}
}

// incidents lists a subject's incidents, latest first, and reports whether
// there may be earlier ones.
func (r Records) incidents(subject Subject, until uint64) (all []*incident, cut bool) {
	events := r.gather(r.Stored.About(subject.own, until), func(e supervisor.Entry) bool { return subject.own[e.About] && e.Event <= until })
	byCause := map[uint64]*incident{}
	var current *incident
	for _, e := range events {
		// A phase matters only if a rule answers it, and output goes with its error.
		if e.Kind == supervisor.EntryPhase || e.Kind == supervisor.EntryOutput {
			continue
		}
		if byCause[e.Cause] == nil {
			if current == nil || !current.continuedBy(e) {
				current = &incident{first: e, errors: map[uint64]int{}}
				all = append(all, current)
			}
			byCause[e.Cause], current.causes = current, append(current.causes, e.Cause)
		}
		current = byCause[e.Cause]
		current.add(e)
	}
	slices.SortFunc(all, func(a, b *incident) int { return cmp.Compare(b.last.Event, a.last.Event) })
	return all, len(events) >= maxEntries
}

// Recount adds to an explanation the incident that a control.WhyQuery chooses,
// and the list of those before it.
func (r Records) Recount(answer *control.Explanation, subject Subject, event uint64, back int) error {
	answer.Earlier = []control.Summary{}
	all, cut := r.incidents(subject, math.MaxUint64)
	chosen := choose(all, event)
	if chosen < 0 && cut {
		all, _ = r.incidents(subject, event)
		chosen = choose(all, event)
	}
	switch {
	case len(all) == 0 && back == 0 && event == 0:
		return nil
	case chosen < 0 && event != 0:
		return fmt.Errorf("the history has no incident of %s as early as event %d", subject.Name, event)
	case chosen < 0 || chosen+back >= len(all):
		return fmt.Errorf("the history does not go back that far: it has %s of %s", count(len(all), "incident"), subject.Name)
	}
	chosen += back
	listed := all[chosen:min(len(all), chosen+1+maxEarlier)]
	told := listed[0].causes
	if len(told) > lastChains+2 {
		told = append(told[:1:1], told[len(told)-lastChains:]...)
	}
	chains := r.chains(told, listed)
	for i, in := range listed {
		summary := summarise(in, chains[in.causes[0]], subject)
		if summary.Back = chosen + i; i > 0 {
			answer.Earlier = append(answer.Earlier, summary)
		} else {
			answer.Incident = &control.Incident{Summary: summary, Steps: story(in, told, chains, subject)}
		}
	}
	return nil
}

// choose finds the incident that an event belongs to, or else the last that had begun by then.
func choose(all []*incident, event uint64) int {
	if i := slices.IndexFunc(all, func(in *incident) bool { return event == 0 || slices.Contains(in.causes, event) }); i >= 0 {
		return i
	}
	return slices.IndexFunc(all, func(in *incident) bool { return in.causes[0] <= event })
}

// chains reads those that are told, and the first of each incident that is listed.
func (r Records) chains(told []uint64, listed []*incident) map[uint64][]control.Event {
	causes := map[uint64]bool{}
	for _, cause := range told {
		causes[cause] = true
	}
	for _, in := range listed {
		causes[in.causes[0]] = true
	}
	chains := map[uint64][]control.Event{}
	for _, e := range r.gather(r.Stored.Chains(causes), func(e supervisor.Entry) bool { return causes[e.Cause] }) {
		chains[e.Cause] = append(chains[e.Cause], e)
	}
	return chains
}

func summarise(in *incident, chain []control.Event, subject Subject) control.Summary {
	root := in.first
	if len(chain) > 0 {
		root = chain[0]
	}
	summary := control.Summary{Event: in.causes[0], Time: root.Time, Headline: subject.clause(root.Entry), Drill: root.Kind == supervisor.EntryDrill}
	for _, n := range in.errors {
		summary.Errors += n
	}
	return summary
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
