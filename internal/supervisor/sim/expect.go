package sim

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

const taskStates = "running|starting|stopping|faulty|failed|backoff|waiting|stopped|isolated|spare|warm|standby|unknown"

func expectationForms() []*form {
	return []*form{
		newForm("expect calm", expectCalm),
		newForm("expect no log", expectLog),
		newForm("expect log WORDS", expectLog),
		newForm("expect event TEXT", func(s *session, a arguments) error { return s.expectEvents(a.words[0].text, rcode.Greater, 0) }),
		newForm("expect no event TEXT", func(s *session, a arguments) error { return s.expectEvents(a.words[0].text, rcode.Equal, 0) }),
		newForm("expect event TEXT VALUE times", func(s *session, a arguments) error { return s.expectEvents(a.words[0].text, a.compare, a.value) }),
		newForm("expect node NODE up|down|isolated|leaving|off", expectNodeState),
		newForm("expect node NODE reboots|errors|alpha VALUE", expectNodeNumber),
		newForm("expect service TASK up|down", expectService),
		newForm("expect group NAME runs nothing", expectMembers),
		newForm("expect group NAME runs WORDS", expectMembers),
		newForm("expect block NAME masks VALUE", expectMargin),
		newForm("expect block NAME has WORDS", expectVersions),
		newForm("expect variable NAME VALUE", expectVariable),
		newForm("expect function FUNCTION calls VALUE", func(s *session, a arguments) error {
			return a.check("the number of calls", float64(len(s.callsOf(a.function))))
		}),
		newForm("expect function FUNCTION got WORDS", expectCall),
		newForm("expect TASK "+taskStates, expectTaskState),
		newForm("expect TASK "+taskStates+" because TEXT", expectTaskState),
		newForm("expect TASK starts|restarts|errors|alpha|phase|messages VALUE", expectTaskNumber),
		newForm("expect TASK got WORDS", expectMessages),
	}
}

// check compares a number with a VALUE, to the three decimals that people write.
func (a arguments) check(what string, got float64) error {
	if got = math.Round(got*1000) / 1000; !a.compare.Holds(got, math.Round(a.value*1000)/1000) {
		return fmt.Errorf("%s is %.12g", what, got)
	}
	return nil
}

func describeTask(s *session, task *supervisor.Task) string {
	state, reason := s.State.Condition(task, s.Now)
	switch {
	case state == supervisor.TaskRunning && !s.Works(task):
		reason = "so ReL believes, but it does not work"
	case reason == "":
		return fmt.Sprintf("%s is %s", task.Name, state)
	}
	return fmt.Sprintf("%s is %s (%s)", task.Name, state, reason)
}

func expectTaskState(s *session, a arguments) error {
	state, reason := s.State.Condition(a.task, s.Now)
	if string(state) != a.choices[0] || !strings.Contains(reason, joinWords(a.words)) {
		return errors.New(describeTask(s, a.task))
	}
	return nil
}

func expectTaskNumber(s *session, a arguments) error {
	task := a.task
	numbers := map[string]float64{
		"starts": float64(s.Starts[task.Name]), "restarts": float64(task.Restarts), "errors": float64(task.Health.Errors()),
		"alpha": task.Health.ScoreAt(s.Now), "phase": float64(task.Phase), "messages": float64(len(s.Messages[task.Name])),
	}
	return a.check(fmt.Sprintf("%q of %s", a.choices[0], task.Name), numbers[a.choices[0]])
}

func expectNodeState(s *session, a arguments) error {
	state, _ := s.State.Nodes[a.host.Name].Condition()
	switch want := a.choices[0]; {
	case !a.host.On && (want == "off" || want == string(state) && state == supervisor.NodeDown):
		return nil
	case !a.host.On:
		return fmt.Errorf("%s is off, and the log has it as %s", a.host.Name, state)
	case want != string(state):
		return fmt.Errorf("%s is %s", a.host.Name, state)
	}
	return nil
}

func expectNodeNumber(s *session, a arguments) error {
	health := &s.State.Nodes[a.host.Name].Health
	numbers := map[string]float64{"reboots": float64(a.host.Boots - 1), "errors": float64(health.Errors()), "alpha": health.ScoreAt(s.Now)}
	return a.check(fmt.Sprintf("%q of %s", a.choices[0], a.host.Name), numbers[a.choices[0]])
}

func expectService(s *session, a arguments) error {
	members := serviceOf(s.State, a.task)
	if slices.ContainsFunc(members, s.Works) == (a.choices[0] == "up") {
		return nil
	}
	var states []string
	for _, task := range members {
		states = append(states, describeTask(s, task))
	}
	return errors.New(strings.Join(states, "; "))
}

func expectMembers(s *session, a arguments) error {
	group, err := s.find(a.words[0], rcode.GroupKind)
	if err != nil {
		return err
	}
	var want []string
	for _, name := range a.words[1:] {
		e, err := s.find(name, rcode.TaskKind)
		if err != nil {
			return err
		}
		want = append(want, e.Name)
	}
	got := namesOf(slices.DeleteFunc(s.State.TasksOf(group), func(task *supervisor.Task) bool { return !s.Alive(task) }))
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		return fmt.Errorf("the members of %s that have a process: %s", group.Name, listSome(got))
	}
	return nil
}

func expectVariable(s *session, a arguments) error {
	name := strings.ToLower(a.words[0].text)
	if len(name) != 1 || name[0] < 'a' || name[0] > 'z' {
		return a.words[0].errorf("a variable is one of the letters a to z")
	}
	return a.check(name, float64(s.State.Variables[rcode.Variable(name)].Value))
}

func (s *session) callsOf(f rcode.Function) []supervisor.Job {
	return slices.DeleteFunc(slices.Clone(s.Calls), func(job supervisor.Job) bool { return !world.IsCallOf(job, f) })
}

// expectCall looks for each word among the last call's own arguments and environment.
func expectCall(s *session, a arguments) error {
	calls := s.callsOf(a.function)
	if len(calls) == 0 {
		return fmt.Errorf("%s has not been called", a.function.Name)
	}
	last := calls[len(calls)-1]
	got := slices.Concat(last.Command[len(a.function.Command):], last.Env)
	if slices.ContainsFunc(a.words, func(w word) bool { return !slices.Contains(got, w.text) }) {
		return fmt.Errorf("its last call got %q", got)
	}
	return nil
}

func expectMessages(s *session, a arguments) error {
	got := []string{}
	for _, m := range s.Messages[a.task.Name] {
		text := string(m.Verb)
		for _, value := range m.Values {
			text += fmt.Sprintf(" %d", value)
		}
		if m.Verb == rcode.Warn && m.About != "" {
			text += " about " + m.About
		}
		got = append(got, text)
	}
	if !slices.Equal(got, textsOf(a.words)) {
		return fmt.Errorf("%s has read %q", a.task.Name, got)
	}
	return nil
}

// expectLog compares what LOG actions have written since it last looked.
func expectLog(s *session, a arguments) error {
	var got []string
	for _, e := range s.History[s.logsSeen:] {
		if e.Kind == supervisor.EntryLog {
			got = append(got, e.Text)
		}
	}
	s.logsSeen = len(s.History)
	if !slices.Equal(got, textsOf(a.words)) {
		return fmt.Errorf("the new LOG lines are %q", got)
	}
	return nil
}

func (s *session) expectEvents(text string, compare rcode.Comparison, value float64) error {
	count := 0
	for _, e := range s.History {
		if strings.Contains(sentence(e), text) {
			count++
		}
	}
	return arguments{compare: compare, value: value}.check("the number of such events", float64(count))
}

// calmTime is how long nothing may start, for a policy to count as at rest.
const calmTime = 10 * time.Minute

func expectCalm(s *session, _ arguments) error {
	restless, err := unrest(s.World)
	if restless != "" {
		return errors.New(restless)
	}
	return err
}

// unrest lets calmTime pass, and says what did not come to rest.
func unrest(w *world.World) (string, error) {
	starts, before := maps.Clone(w.Starts), powerOf(w)
	if err := w.Wait(calmTime); err != nil {
		return "", err
	}
	if places := w.State.CutOff(); len(places) > 0 {
		return fmt.Sprintf("rules feed each other without end, and the one at %s:%d is cut off", filepath.Base(places[0].File), places[0].Line), nil
	}
	for _, name := range slices.Sorted(maps.Keys(w.Starts)) {
		if more := w.Starts[name] - starts[name]; more > 0 {
			return fmt.Sprintf("the task %s is still being started: %d more in %s", name, more, spellTime(calmTime)), nil
		}
	}
	for i, h := range w.Hosts {
		if h.PowerOrders > before[i].orders {
			return fmt.Sprintf("node %s is still being rebooted", h.Name), nil
		}
	}
	return "", nil
}
