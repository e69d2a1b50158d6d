package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// Outcome is the result of one test of a scenario file.
type Outcome struct {
	// Name is empty in a file with no test lines.
	Name string         `json:"name"`
	Pos  rcode.Position `json:"pos"`
	// Failure is nil if the test passed.
	Failure *Failure `json:"failure,omitempty"`
}

// Failure is a statement that did not come true, or could not be carried out.
type Failure struct {
	Pos       rcode.Position `json:"pos"`
	Statement string         `json:"statement"`
	Problem   string         `json:"problem"`
	// History holds the statements and events that led to it, one a line.
	History []string `json:"history"`
}

// Test runs the tests of a scenario. Paths in it are relative to its name. An
// error means that the scenario or its policy has a mistake, and comes with the
// outcomes of the tests before.
func Test(scenario ariel.Source) ([]Outcome, error) {
	cases, err := parse(scenario)
	if err != nil {
		return nil, err
	}
	var outcomes []Outcome
	for _, c := range cases {
		failure, err := new(session).test(c)
		if err != nil {
			return outcomes, err
		}
		outcomes = append(outcomes, Outcome{c.name, c.pos, failure})
	}
	return outcomes, nil
}

func (s *session) test(c testCase) (*Failure, error) {
	err := s.runAll(c.statements)
	if failed, ok := errors.AsType[*failedError](err); ok {
		return &Failure{failed.pos, failed.text, failed.cause.Error(), s.story(failed.statement)}, nil
	}
	return nil, err
}

// failedError is a statement's failure, as opposed to a mistake in it.
type failedError struct {
	statement
	cause error
}

func (e *failedError) Error() string { return e.text + ": " + e.cause.Error() }
func (e *failedError) Unwrap() error { return e.cause }

// warmUp is how long the tasks have run when a test begins, so that a first
// crash meets no back-off.
const warmUp = time.Second

// maxStatements bounds the statements that one test runs, repeats included.
const maxStatements = 1_000_000

// session is one test under way.
type session struct {
	sources       []ariel.Source
	program       *rcode.Program
	hosts, voters []string

	*world.World
	warm bool
	// steps lists the statements that have changed something.
	steps []step
	ran   int
	// logsSeen is the length of the history when LOG lines were last looked at.
	logsSeen int
	at       rcode.Position
}

func (s *session) runAll(statements []statement) error {
	for _, st := range statements {
		if err := s.run(st); err != nil {
			_, mistake := errors.AsType[*ScenarioError](err)
			if _, failed := errors.AsType[*failedError](err); failed || mistake {
				return err
			}
			return &failedError{st, err}
		}
	}
	return nil
}

func (s *session) run(st statement) error {
	s.at = st.pos
	if s.ran++; s.ran > maxStatements {
		return s.mistakef("a test runs at most %d statements; repeat less", maxStatements)
	}
	switch {
	case st.form.setUp && s.World != nil:
		return s.mistakef(`%s comes too late: the cluster is running; move it up (only "change policy" and "add policy" work later)`, st.form.words[0])
	case st.form.setUp:
		return st.form.run(s, st.args)
	case st.args.given && s.warm:
		return s.mistakef("given comes too late: the tasks have started; move it up")
	}
	if err := s.begin(!st.args.given); err != nil {
		return err
	}
	args := st.args
	if err := s.lookUp(&args); err != nil {
		return err
	}
	if st.form.words[0] != "expect" {
		s.steps = append(s.steps, step{s.Now, len(s.History), st.text})
	}
	if err := st.form.run(s, args); err != nil || args.given {
		return err
	}
	return s.Wait(0)
}

func (s *session) mistakef(format string, args ...any) error {
	return &ScenarioError{s.at, fmt.Sprintf(format, args...)}
}

// begin founds the cluster if that is still to do, and lets its tasks start if asked.
func (s *session) begin(warm bool) error {
	if s.World == nil {
		if err := s.found(); err != nil {
			return err
		}
	}
	if !warm || s.warm {
		return nil
	}
	s.warm = true
	return s.Wait(warmUp)
}

func (s *session) lookUp(a *arguments) error {
	if name := a.taskName; name.pos.Line != 0 {
		e, err := s.find(name, rcode.TaskKind)
		if err != nil {
			return err
		}
		a.task = s.State.Tasks[e.Name]
	}
	if name := a.nodeName; name.pos.Line != 0 {
		if a.host = s.Host(strings.ToLower(name.text)); a.host == nil {
			return name.errorf("there is no host named %q; the hosts are %s", name.text, listSome(s.hosts))
		}
	}
	if name := a.functionName; name.pos.Line != 0 {
		functions := s.State.Program().Functions
		i := slices.IndexFunc(functions, func(f rcode.Function) bool { return strings.EqualFold(f.Name, name.text) })
		if i < 0 {
			return name.errorf("the policy has no function named %q", name.text)
		}
		a.function = functions[i]
	}
	return nil
}

// find looks a name up among the entities of one kind, or of all.
func (s *session) find(name word, kind rcode.Kind) (rcode.Entity, error) {
	for _, e := range s.State.Find(name.text) {
		if kind == "" || e.Kind == kind {
			return e, nil
		}
	}
	switch kind {
	case rcode.TaskKind:
		return rcode.Entity{}, name.errorf("the policy has no task named %q; its tasks are %s", name.text, listSome(namesOf(s.State.AllTasks())))
	case "":
		kind = "task, group or node"
	default:
	}
	return rcode.Entity{}, name.errorf("the policy has no %s named %q", kind, name.text)
}

func namesOf(tasks []*supervisor.Task) []string {
	names := make([]string, len(tasks))
	for i, task := range tasks {
		names[i] = task.Name
	}
	return names
}

func listSome(names []string) string {
	const shown = 12
	switch {
	case len(names) == 0:
		return "none"
	case len(names) > shown:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}
