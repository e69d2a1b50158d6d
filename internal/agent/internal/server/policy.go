package server

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

func (c *call) getPolicy() error {
	wanted, err := c.number("revision", 0, math.MaxInt)
	if err != nil {
		return err
	}
	var policy supervisor.Policy
	var branches []control.Branch
	c.Ledger.Read(func(v ledger.View) { policy, branches = v.Policy, branchesOf(v.State) })
	if revision := uint64(wanted); revision != 0 && revision != policy.Revision {
		if policy, err = c.earlierPolicy(revision, policy.Revision); err != nil {
			return err
		}
		branches = nil
	}
	text := control.PolicyText{Revision: policy.Revision, Node: policy.Node, Time: policy.Time, Files: []control.PolicyFile{}, Branches: branches}
	for _, name := range slices.Sorted(maps.Keys(policy.Files)) {
		text.Files = append(text.Files, control.PolicyFile{Name: name, Text: readable(name, policy.Files[name])})
	}
	return reply(c, text)
}

func branchesOf(s *supervisor.State) (branches []control.Branch) {
	for i := range s.Program().Sections {
		section := &s.Program().Sections[i]
		for j, fired := range s.Firings(section) {
			branches = append(branches, control.Branch{Rule: section.Branches[j].Pos, Text: section.Branches[j].Text, Fired: fired})
		}
	}
	return branches
}

func readable(name string, content []byte) string {
	if strings.HasSuffix(name, ".rcode") {
		var listing strings.Builder
		if program, err := rcode.Decode(content); err == nil && rcode.Disassemble(&listing, program) == nil {
			return listing.String()
		}
	}
	text, _ := ariel.Text(content) // It has been compiled, and so is text.
	return text
}

func (c *call) earlierPolicy(revision, latest uint64) (policy supervisor.Policy, err error) {
	if revision > latest {
		return policy, refusal{http.StatusNotFound, fmt.Sprintf("there is no revision %d of the policy; the latest is %d", revision, latest)}
	}
	reached := errors.New("reached")
	err = c.eachPolicy(func(p supervisor.Policy) error {
		if policy = p; p.Revision >= revision {
			return reached
		}
		return nil
	})
	switch {
	case policy.Revision == revision:
		return policy, nil
	case err != nil && !errors.Is(err, reached):
		return policy, err
	}
	return policy, refusal{http.StatusNotFound, fmt.Sprintf("the log no longer holds revision %d; relctl policy history lists those that it does", revision)}
}

// eachPolicy passes on the revisions in the log. It folds nothing else, which keeps it quick.
func (c *call) eachPolicy(deliver func(supervisor.Policy) error) error {
	var current supervisor.Policy
	return c.readPast(
		func(s *supervisor.State) error {
			if current = s.Policy; current.Revision == 0 {
				return nil
			}
			return deliver(current)
		},
		func(r backbone.Record) error {
			for _, next := range current.Successors(r.Data, r.Node, r.Voter) {
				current = next
				if err := deliver(current); err != nil {
					return err
				}
			}
			return nil
		})
}

func (c *call) getRevisions() error {
	history := control.PolicyHistory{Revisions: []control.Revision{}}
	var before supervisor.Policy
	err := c.eachPolicy(func(p supervisor.Policy) error {
		history.Revisions, before = append(history.Revisions, compareRevisions(before, p)), p
		return nil
	})
	if err != nil {
		return err
	}
	return reply(c, history)
}

func compareRevisions(before, after supervisor.Policy) control.Revision {
	r := control.Revision{Revision: after.Revision, Node: after.Node, Time: after.Time}
	for _, name := range slices.Sorted(maps.Keys(after.Files)) {
		switch old, had := before.Files[name]; {
		case before.Revision+1 != after.Revision || had && bytes.Equal(old, after.Files[name]):
			r.Kept = append(r.Kept, name)
		case had:
			r.Changed = append(r.Changed, name)
		default:
			r.Added = append(r.Added, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(before.Files)) {
		if _, stays := after.Files[name]; !stays {
			r.Removed = append(r.Removed, name)
		}
	}
	return r
}
