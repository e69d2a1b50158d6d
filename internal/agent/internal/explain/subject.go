// Package explain answers "why": it finds the incidents of a task, group or
// node in the history, and puts them and the present into sentences.
//
// The core gives every entry a cause: the event that began its chain. An
// incident is one chain that touched the subject, or several that belong
// together, such as those of a crash loop.
package explain

import (
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Subject is what is to be explained, with its place in the policy.
type Subject struct {
	rcode.Entity
	// own holds the entities whose entries make an incident the subject's.
	own map[rcode.Entity]bool
	// near holds those whose entries belong in the story of such an incident.
	near map[rcode.Entity]bool
	// hosts gives the node of each task.
	hosts map[string]string
}

func task(name string) rcode.Entity  { return rcode.Entity{Kind: rcode.TaskKind, Name: name} }
func node(name string) rcode.Entity  { return rcode.Entity{Kind: rcode.NodeKind, Name: name} }
func group(name string) rcode.Entity { return rcode.Entity{Kind: rcode.GroupKind, Name: name} }

func bare(e rcode.Entity) Subject {
	return Subject{Entity: e, own: map[rcode.Entity]bool{e: true}, near: map[rcode.Entity]bool{e: true, {}: true}, hosts: map[string]string{}}
}

// SubjectOf takes what it needs from the state, and keeps no hold on it.
func SubjectOf(s *supervisor.State, e rcode.Entity) Subject {
	subject := bare(e)
	for _, t := range s.AllTasks() {
		subject.hosts[t.Name] = t.Node
	}
	for _, t := range s.TasksOf(e) {
		if e.Kind != rcode.NodeKind {
			subject.own[task(t.Name)], subject.near[task(t.Name)], subject.near[node(t.Node)] = true, true, true
		}
		if t.Exclusive == "" {
			continue
		}
		subject.near[group(t.Exclusive)] = true
		for _, rival := range s.TasksOf(group(t.Exclusive)) {
			subject.near[task(rival.Name)], subject.near[node(rival.Node)] = true, true
		}
	}
	return subject
}
