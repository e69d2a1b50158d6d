package supervisor

import (
	"maps"
	"slices"
	"time"
)

// Masking is what the database knows for blocks, barriers and stable values.
// Each map has at most one entry for each task, group or value of the policy.
type Masking struct {
	// StandIns names, for a task that has been replaced, the one now in its place.
	StandIns map[string]string `json:"stand_ins,omitempty"`
	// Blamed holds the log time of each version's last error in a call.
	Blamed   map[string]time.Duration `json:"blamed,omitempty"`
	Barriers map[string]*barrier      `json:"barriers,omitempty"`
	Stables  map[string]*StableValue  `json:"stables,omitempty"`
}

func newMasking() Masking {
	return Masking{
		StandIns: map[string]string{}, Blamed: map[string]time.Duration{},
		Barriers: map[string]*barrier{}, Stables: map[string]*StableValue{},
	}
}

// layOutMasking forgets what concerns things that the policy no longer has.
func (t *turn) layOutMasking() {
	m := &t.Masking
	maps.DeleteFunc(m.StandIns, func(original, standIn string) bool { return t.Tasks[original] == nil || t.Tasks[standIn] == nil })
	maps.DeleteFunc(m.Blamed, func(task string, _ time.Duration) bool { return t.Tasks[task] == nil })
	maps.DeleteFunc(m.Barriers, func(group string, _ *barrier) bool { return t.Groups[group] == nil })
	maps.DeleteFunc(m.Stables, func(name string, _ *StableValue) bool { return t.stableNamed(name) == nil })
	for _, b := range m.Barriers {
		maps.DeleteFunc(b.Waiting, func(task string, _ arrival) bool { return t.Tasks[task] == nil })
		maps.DeleteFunc(b.Passed, func(task, _ string) bool { return t.Tasks[task] == nil })
	}
	for _, value := range m.Stables {
		maps.DeleteFunc(value.Seen, func(node string, _ originCount) bool { return t.Nodes[node] == nil })
	}
}

// tendMasking draws the consequences of an event for stand-ins and barriers.
func (t *turn) tendMasking() {
	for _, original := range slices.Sorted(maps.Keys(t.Masking.StandIns)) {
		t.reviewStandIn(t.Tasks[original])
	}
	t.settle()
	for group, b := range t.Masking.Barriers {
		t.openBarrier(t.Groups[group], b)
	}
}
