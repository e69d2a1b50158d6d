package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// facts is what an agent says of its state, less what time or a release's wording may change.
type facts struct {
	Policy    control.PolicyText    `json:"policy"`
	Revisions control.PolicyHistory `json:"revisions"`
	// Idle has the tasks that are not meant to run, whose counts therefore stand still.
	Idle map[string]control.Task `json:"idle"`
	// Running has the others, and the exclusive groups, as their processes are gone by the time of a test.
	Running map[string]bool `json:"running"`
	// Incidents has the latest of each idle task.
	Incidents map[string]incident            `json:"incidents"`
	Stables   map[string]control.StableValue `json:"stables"`
	Members   map[string]control.Role        `json:"members,omitempty"`
	History   []entry                        `json:"history"`
}

// entry is one of the history, whose text can be left out.
type entry struct {
	supervisor.Entry
	Text string `json:"text,omitempty"`
}

type incident struct {
	Event  uint64   `json:"event"`
	Errors int      `json:"errors"`
	Output []string `json:"output,omitempty"`
}

// stableNames are declared by the policy of every fixture.
var stableNames = []string{"offset", "undecided"}

// observe gathers the facts. It looks up the same incidents as earlier did, if that has them.
func (h *host) observe(earlier facts) (facts, error) {
	ctx := h.t.Context()
	f := facts{Incidents: map[string]incident{}, Stables: map[string]control.StableValue{}, Members: map[string]control.Role{}}
	status, err := h.Status(ctx)
	errs := []error{err}
	f.Idle, f.Running = sortTasks(status)
	f.Policy, err = h.Policy(ctx, 0)
	errs = append(errs, err)
	f.Revisions, err = h.PolicyHistory(ctx)
	errs = append(errs, err)
	for name := range f.Idle {
		explanation, err := h.why(name, earlier.Incidents[name].Event)
		if errs = append(errs, err); explanation.Incident != nil {
			found := incident{Event: explanation.Incident.Event, Errors: explanation.Incident.Errors}
			for _, step := range explanation.Incident.Steps {
				found.Output = append(found.Output, step.Output...)
			}
			f.Incidents[name] = found
		}
	}
	for _, name := range stableNames {
		f.Stables[name], err = h.GetStable(ctx, name)
		errs = append(errs, err)
	}
	cluster, err := h.Cluster(ctx)
	for _, member := range cluster.Members {
		f.Members[member.Name] = member.Role
	}
	errs = append(errs, err, h.Events(ctx, control.EventQuery{Limit: 10_000}, func(e control.Event) error {
		f.History = append(f.History, entry{e.Entry, e.Text})
		return nil
	}))
	return f, errors.Join(errs...)
}

func sortTasks(status control.Status) (idle map[string]control.Task, running map[string]bool) {
	idle, running = map[string]control.Task{}, map[string]bool{}
	for _, task := range status.Tasks {
		exclusive := slices.IndexFunc(status.Groups, func(g control.Group) bool { return g.Exclusive && slices.Contains(g.Members, task.Name) })
		switch {
		case task.State == supervisor.TaskRunning && exclusive >= 0:
			running[status.Groups[exclusive].Name] = true
		case task.State == supervisor.TaskRunning:
			running[task.Name] = true
		case exclusive < 0:
			task.Reason, task.Warnings = "", nil
			idle[task.Name] = task
		}
	}
	return idle, running
}

// awaitFacts waits until the host says all that a file of the site does.
func (h *host) awaitFacts(file string) {
	h.t.Helper()
	data, err := os.ReadFile(file)
	must(h.t, err)
	// A field that today's types have lost must not vanish from both sides.
	var want any
	var earlier facts
	must(h.t, errors.Join(json.Unmarshal(data, &want), json.Unmarshal(data, &earlier)))
	testhost.Eventually(h.t, h.name+" to agree with "+filepath.Base(file), func() error {
		now, err := h.observe(earlier)
		if err != nil {
			return err
		}
		var got any
		data, err := json.Marshal(now)
		must(h.t, errors.Join(err, json.Unmarshal(data, &got)))
		return includes(got, want, "")
	})
}

// includes compares JSON values. Objects may have gained fields, and arrays elements at their end.
func includes(got, want any, path string) error {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for key, value := range want {
			if err := includes(object[key], value, path+"."+key); err != nil {
				return err
			}
		}
	case []any:
		array, _ := got.([]any)
		if len(array) < len(want) {
			return fmt.Errorf("%s has %d elements, and had %d", path, len(array), len(want))
		}
		for i, value := range want {
			if err := includes(array[i], value, fmt.Sprintf("%s[%d]", path, i)); err != nil {
				return err
			}
		}
	default:
		if got != want {
			return fmt.Errorf("%s is %v, and was %v", path, got, want)
		}
	}
	return nil
}
