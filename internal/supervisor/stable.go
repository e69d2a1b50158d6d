package supervisor

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"rel/internal/ariel/rcode"
)

// MaxStableBytes is the size of the largest stable value.
const MaxStableBytes = 16 << 10

// StableValue is a value that changes only when enough writes in a row agree.
type StableValue struct {
	// Set is clear until the first change.
	Set   bool   `json:"set,omitempty"`
	Value []byte `json:"value,omitempty"`
	// Candidate is what the last Streak writes gave, if that is not Value.
	Candidate []byte `json:"candidate,omitempty"`
	Streak    int    `json:"streak,omitempty"`
	// Seen holds each node's last write, so that one stored twice counts once.
	Seen map[string]originCount `json:"seen"`
}

// Wrote is one write to a stable value.
type Wrote struct {
	Name  string `json:"name"`
	Value []byte `json:"value,omitempty"`
	// Task is the writer, or empty for root.
	Task string `json:"task,omitempty"`
	// Sequence grows with each write of one run of an agent.
	Sequence uint64 `json:"sequence"`
}

// Stable finds the declaration of a stable value, ignoring case.
func (s *State) Stable(name string) (*rcode.Stable, error) {
	for i := range s.program.Stables {
		if stable := &s.program.Stables[i]; strings.EqualFold(stable.Name, name) {
			return stable, nil
		}
	}
	return nil, errors.New("the policy has no such stable value; declare it, as in STABLE name IS 2 WRITES")
}

// stableNamed is Stable for a name as it is declared.
func (s *State) stableNamed(name string) *rcode.Stable {
	if stable, err := s.Stable(name); err == nil && stable.Name == name {
		return stable
	}
	return nil
}

// CheckWrite says why a write from that host would be refused.
func (s *State) CheckWrite(w Wrote, node string, voter bool) error {
	stable, err := s.Stable(w.Name)
	switch task := s.Tasks[w.Task]; {
	case err != nil:
		return err
	case len(w.Value) > MaxStableBytes:
		return fmt.Errorf("a stable value has at most %d KiB; store less", MaxStableBytes>>10)
	case w.Task == "" && !voter:
		return fmt.Errorf("%s is no voter, so only its tasks may write; run this on a voter", node)
	case w.Task == "":
	case task == nil || task.Node != node || task.Goal != GoalRun || s.WantsIsolation(task):
		return fmt.Errorf("%s is not in service; see relctl status", w.Task)
	case stable.Writers.Name != "" && !s.standsAmong(task, s.TasksOf(stable.Writers)):
		return fmt.Errorf("only %s %s may write it; change BY in the policy", stable.Writers.Kind, stable.Writers.Name)
	}
	return nil
}

// Counted reports whether a write of that agent, or a later one, has been taken.
func (s *State) Counted(w Wrote, node, origin string) bool {
	v := s.Masking.Stables[w.Name]
	return v != nil && v.Seen[node].Origin == origin && v.Seen[node].Count >= w.Sequence
}

func (w Wrote) apply(t *turn) {
	stable := t.stableNamed(w.Name)
	if stable == nil || t.CheckWrite(w, t.event.Node, t.event.Voter) != nil || t.Counted(w, t.event.Node, t.event.Origin) {
		return
	}
	v := t.Masking.Stables[w.Name]
	if v == nil {
		v = &StableValue{Seen: map[string]originCount{}}
		t.Masking.Stables[w.Name] = v
	}
	v.Seen[t.event.Node] = originCount{bounded(t.event.Origin), w.Sequence}
	if !bytes.Equal(v.Candidate, w.Value) {
		v.Candidate, v.Streak = w.Value, 0
	}
	if v.Streak++; v.Streak >= stable.Writes || v.Set && bytes.Equal(v.Value, w.Value) {
		v.Set, v.Value, v.Candidate, v.Streak = true, w.Value, nil, 0
	}
}
