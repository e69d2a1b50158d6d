package supervisor

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Policy is the stored form of the policy in force. It is replaced, never changed.
type Policy struct {
	Revision uint64            `json:"revision"`
	Files    map[string][]byte `json:"files,omitempty"`
	Code     []byte            `json:"code,omitempty"`
	// Node is where the revision was made.
	Node string    `json:"node,omitempty"`
	Time time.Time `json:"time,omitzero"`
}

// Directory is a host's account of its policy directory.
type Directory struct {
	// Files are those that the host has dealt with. One that differs from its
	// entry here is an edit, which the host offers to the cluster.
	Files map[string]FileVersion `json:"files,omitempty"`
	// Rejected says why its edits were not taken, as file:line:column: message.
	Rejected []string `json:"rejected,omitempty"`
}

// FileVersion identifies one state of a policy file.
type FileVersion struct {
	Digest string `json:"digest"`
	// Modified lets `touch` offer a file again.
	Modified int64 `json:"modified,omitempty"`
}

func (d DirectoryReport) apply(t *turn) {
	if d.Directory.size() > maxDirectoryBytes {
		return
	}
	node := t.Nodes[t.event.Node]
	if rejected := d.Directory.Rejected; len(rejected) > 0 && !slices.Equal(rejected, node.Directory.Rejected) {
		t.note(EntryPolicy, nodeEntity(node.Name), "policy rejected: "+bounded(rejected[0]))
	}
	node.Directory = d.Directory
}

// maxDirectoryBytes bounds a report. That of the largest policy fits.
const maxDirectoryBytes = 1 << 20

func (d Directory) size() int {
	const overhead = 64
	size := 0
	for name, version := range d.Files {
		size += overhead + len(name) + len(version.Digest)
	}
	for _, text := range d.Rejected {
		size += overhead + len(text)
	}
	return size
}

// revision is the policy that a change makes, if its code can be put in force.
func (p PolicyChange) revision(e Event) (Policy, *rcode.Program, error) {
	program, err := rcode.Decode(p.Code)
	if err == nil {
		err = program.Deployable()
	}
	return Policy{Revision: p.Base + 1, Files: p.Files, Code: p.Code, Node: e.Node, Time: e.Wall}, program, err
}

func (p PolicyChange) apply(t *turn) {
	if !t.event.Voter || p.Base != t.Policy.Revision {
		return
	}
	policy, program, err := p.revision(t.event)
	if err != nil {
		t.note(EntryFailure, nodeEntity(t.event.Node), "policy refused: "+err.Error())
		return
	}
	t.Nodes[t.event.Node].Directory = p.Directory
	t.Policy, t.program = policy, program
	t.Cluster.LongestTimeout = max(t.Cluster.LongestTimeout, program.NodeTimeout)
	t.note(EntryPolicy, rcode.Entity{}, fmt.Sprintf("policy revision %d, from %s", t.Policy.Revision, t.event.Node))
	t.layOut(t.event.Node)

	for id, memory := range t.Sections {
		// Any of the rules that fed each other may be the one that was mended.
		if memory.CutOff = false; t.index.sections[id] == nil {
			delete(t.Sections, id)
		}
	}
	for _, task := range t.index.tasks {
		if task.AnsweredBy != "" && t.index.sections[task.AnsweredBy] == nil {
			task.AnsweredBy = ""
			t.leaveToDefault(task)
		}
	}
	for _, r := range inNameOrder(t.Runs) {
		if t.index.sections[r.Section] == nil {
			t.abandon(r)
		}
	}
}

// Successors lists the revisions that a record of the log makes of a policy,
// for a reader that has no use for the rest of the state.
func (p Policy) Successors(record []byte, node string, voter bool) (revisions []Policy) {
	if !voter || !bytes.Contains(record, []byte(`"kind":"policy"`)) {
		return nil
	}
	events, _ := DecodeEvents(record, node, voter) // A damaged record changes nothing.
	for _, e := range events {
		if change, ok := e.Body.(PolicyChange); ok && change.Base == p.Revision {
			if next, _, err := change.revision(e); err == nil {
				p = next
				revisions = append(revisions, p)
			}
		}
	}
	return revisions
}
