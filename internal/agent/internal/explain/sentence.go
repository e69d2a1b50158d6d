package explain

import (
	"fmt"
	"strings"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// phrase rewords the entries of one kind whose text begins in one way. In the
// wording, NAME is the entry's entity and HOST the node that reported it. The
// rest of the text follows.
type phrase struct {
	kind            supervisor.EntryKind
	prefix, wording string
}

// The first that fits is taken. What none fits is told as "name: text".
var phrases = []phrase{
	{supervisor.EntryStarted, "started", "NAME started on HOST"},
	{supervisor.EntryStarted, "adopted", "NAME was found running on HOST"},
	{supervisor.EntryStarted, "thawed", "NAME was thawed on HOST"},
	{supervisor.EntryReady, "ready", "NAME became ready"},
	{supervisor.EntryRecovered, "recovered", "NAME recovered"},
	{supervisor.EntryRecovered, "back", "NAME is back"},
	{supervisor.EntryStopped, "stopped through", "NAME was stopped through"},
	{supervisor.EntryStopped, "stopped", "NAME stopped"},
	{supervisor.EntryStopped, "", "NAME was "},
	{supervisor.EntryPhase, "", "NAME entered "},
	{supervisor.EntryAction, "default action: restart in", "No rule gave a recovery action, so the default applies: restart NAME after a back-off of"},
	{supervisor.EntryAction, "default action: restart", "No rule gave a recovery action, so the default applies: restart NAME"},
	{supervisor.EntryAction, "default action: kill", "No rule gave a recovery action, so the default applies: kill NAME and leave it down (DA = KILL)"},
	{supervisor.EntryAction, "move from", "Group NAME moves from"},
	{supervisor.EntryAction, "start ", "Group NAME needs a running member, and chooses "},
	{supervisor.EntryAction, "restart:", "NAME is to restart:"},
	{supervisor.EntryAction, "stop:", "NAME is to stop:"},
	{supervisor.EntryAction, "fence", "NAME is to be fenced"},
	{supervisor.EntryAction, "dropped from the policy: stop", "NAME was dropped from the policy, and is to stop"},
	{supervisor.EntryAction, "dropped", "NAME was dropped"},
	{supervisor.EntryWithheld, "default action withheld: maintenance", "Nothing was done about it, because NAME was in maintenance"},
	{supervisor.EntryWithheld, "failover withheld: maintenance", "Group NAME did not move, because it was in maintenance"},
	{supervisor.EntryWithheld, "fencing withheld: maintenance", "NAME was not fenced, because of maintenance"},
	{supervisor.EntryOutcome, "isolated", "NAME was cut off from the network"},
	{supervisor.EntryOutcome, "reconnected", "NAME was reconnected"},
	{supervisor.EntryOutcome, "released", "NAME was released"},
	{supervisor.EntryOutcome, "frozen", "NAME was frozen"},
	{supervisor.EntryOutcome, "thawed", "NAME was thawed"},
	{supervisor.EntryOutcome, "fencing succeeded", "NAME was fenced"},
	{supervisor.EntryNode, "agent", "The agent of NAME"},
	{supervisor.EntryNode, "shutting down", "NAME began to shut down"},
	{supervisor.EntryNode, "leaving", "NAME began leaving"},
	{supervisor.EntryNode, "", "NAME "},
	{supervisor.EntryPolicy, "policy rejected", "The policy files of NAME were rejected"},
	{supervisor.EntryPolicy, "policy revision", "A new policy came into force: revision"},
}

// errorWordings tell each of ReL's own types of error.
var errorWordings = map[rcode.ErrorType]string{
	rcode.CrashError:    "%s crashed",
	rcode.WatchdogError: "%s missed its watchdog",
	rcode.ProbeError:    "%s failed its probe",
	rcode.OOMError:      "%s ran out of memory",
	rcode.NodeDownError: "%s was declared down",
	rcode.OutvotedError: "%s was outvoted",
	rcode.StartError:    "%s failed to start",
	rcode.ActionError:   "An action on %s failed",
	rcode.LateError:     "%s answered too late",
}

// sentence is an entry in full.
func (s Subject) sentence(e supervisor.Entry) string {
	text := s.clause(e)
	if e.Kind == supervisor.EntryRule || e.Kind == supervisor.EntryLog {
		return text
	}
	text = strings.TrimSuffix(text, ".") + "."
	switch {
	case e.Kind != supervisor.EntryError:
		return text
	case e.Drill:
		text += " This was the drill."
	}
	switch {
	case e.Error.Type == rcode.NodeDownError:
		return text
	case e.Alpha >= e.Error.Threshold:
		return text + fmt.Sprintf(" Its alpha-count reached %.3g (threshold %g), so the fault counts as permanent.", e.Alpha, e.Error.Threshold)
	}
	return text + fmt.Sprintf(" Its alpha-count rose to %.3g (threshold %g), so the fault counts as transient.", e.Alpha, e.Error.Threshold)
}

// clause is what happened, with no full stop.
func (s Subject) clause(e supervisor.Entry) string {
	name := e.About.Name
	switch {
	case e.Kind == supervisor.EntryError:
		return errorClause(e)
	case e.Kind == supervisor.EntryRule:
		return fmt.Sprintf("The rule at %s fired%s: %s", place(e.Rule), forWhom(name, e.Text), e.Text)
	case e.Kind == supervisor.EntryLog:
		return fmt.Sprintf("The rule at %s logged: %s", place(e.Rule), e.Text)
	case e.Kind == supervisor.EntryDrill:
		return strings.Replace(e.Text, " as a drill", " into "+name+", as a drill", 1)
	case e.Kind == supervisor.EntryOperator:
		return operatorClause(e)
	case e.Rule.Line != 0:
		return actionClause(e)
	}
	for _, p := range phrases {
		if rest, fits := strings.CutPrefix(e.Text, p.prefix); fits && p.kind == e.Kind {
			return strings.NewReplacer("NAME", name, "HOST", e.Node).Replace(p.wording) + rest
		}
	}
	if forWhom(name, e.Text) == "" {
		return e.Text
	}
	return name + ": " + e.Text
}

func errorClause(e supervisor.Entry) string {
	name, f := e.About.Name, e.Error
	text := fmt.Sprintf("%s had an error of type %s", name, f.Type)
	switch wording, known := errorWordings[f.Type]; {
	case f.Type == rcode.NodeDownError && e.About.Kind == rcode.TaskKind:
		text = name + " counts as faulty"
	case known:
		text = fmt.Sprintf(wording, name)
	case !e.Drill:
		text = fmt.Sprintf("%s reported an error of type %s", name, f.Type)
	}
	if f.Detail != "" {
		text += ": " + f.Detail
	}
	return text
}

func actionClause(e supervisor.Entry) string {
	action, remark, _ := strings.Cut(e.Text, ": ")
	action += forWhom(e.About.Name, action)
	if reason, withheld := strings.CutPrefix(remark, "withheld: "); withheld {
		if reason == "maintenance" {
			reason = "of maintenance"
		}
		return fmt.Sprintf("%s (%s) was withheld, because %s", action, place(e.Rule), reason)
	}
	if e.Kind != supervisor.EntryAction {
		return fmt.Sprintf("%s (%s): %s", action, place(e.Rule), remark)
	}
	if remark != "" {
		remark = ", " + remark
	}
	return fmt.Sprintf("The rule ordered %s (%s)%s", action, place(e.Rule), remark)
}

func operatorClause(e supervisor.Entry) string {
	target := "everything"
	if e.About.Name != "" {
		target = fmt.Sprintf("%s %s", e.About.Kind, e.About.Name)
	}
	user, request, asked := strings.Cut(e.Text, " asked for ")
	verb, rest, _ := strings.Cut(request, " ")
	switch {
	case !asked:
		return fmt.Sprintf("For %s, %s", target, e.Text)
	case verb == "the":
		return fmt.Sprintf("%s ended the maintenance of %s", user, target)
	case verb == "maintenance":
		return strings.TrimSpace(fmt.Sprintf("%s put %s in maintenance %s", user, target, rest))
	}
	return strings.TrimSpace(fmt.Sprintf("%s asked to %s %s %s", user, verb, target, rest))
}

// forWhom names an entity, unless a piece of the policy does so already.
func forWhom(name, policy string) string {
	for word := range strings.FieldsFuncSeq(policy, func(r rune) bool { return strings.ContainsRune(` ()",`, r) }) {
		if word == name {
			return ""
		}
	}
	if name == "" {
		return ""
	}
	return " for " + name
}

func place(p rcode.Position) string { return fmt.Sprintf("%s:%d", p.File, p.Line) }
