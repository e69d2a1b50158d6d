package supervisor

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"rel/internal/ariel/rcode"
)

// snapshotFormat is the version of a snapshot's encoding.
const snapshotFormat = 1

// Stamp orders facts: a later one has a larger stamp. Zero is no fact.
type Stamp uint64

// State is the database: the fold of the log. Only Apply changes it.
type State struct {
	Format int `json:"format"`
	// Events counts the events applied so far.
	Events uint64 `json:"events"`
	// Now is the latest log time that a voter has given.
	Now   time.Duration `json:"now"`
	Stamp Stamp         `json:"stamp"`

	Policy      Policy                      `json:"policy"`
	Cluster     Cluster                     `json:"cluster"`
	Nodes       map[string]*Node            `json:"nodes"`
	Tasks       map[string]*Task            `json:"tasks"`
	Groups      map[string]*Group           `json:"groups"`
	Variables   map[rcode.Variable]Variable `json:"variables"`
	Sections    map[string]*sectionMemory   `json:"sections"`
	Runs        map[string]*run             `json:"runs"`
	Jobs        []*Job                      `json:"jobs,omitempty"`
	Departures  []Departure                 `json:"departures,omitempty"`
	Maintenance []Maintenance               `json:"maintenance,omitempty"`
	Masking     Masking                     `json:"masking"`
	Timers      []timer                     `json:"timers,omitempty"`

	program *rcode.Program
	index   index
	// alone names the host that is looking after itself, in a state made by Alone.
	alone string
}

// Variable is the value of one of the policy's variables.
type Variable struct {
	Value int64 `json:"value"`
	Stamp Stamp `json:"stamp"`
}

// NewState returns the state before the first event.
func NewState() *State {
	s := &State{
		Format:    snapshotFormat,
		Nodes:     map[string]*Node{},
		Tasks:     map[string]*Task{},
		Groups:    map[string]*Group{},
		Variables: map[rcode.Variable]Variable{},
		Sections:  map[string]*sectionMemory{},
		Runs:      map[string]*run{},
		Masking:   newMasking(),
		program:   &rcode.Program{},
	}
	s.reindex()
	return s
}

// Program is the policy in force.
func (s *State) Program() *rcode.Program { return s.program }

// Snapshot encodes the state. Equal states give equal bytes.
func (s *State) Snapshot() ([]byte, error) { return json.Marshal(s) }

// RestoreState reads a snapshot.
func RestoreState(snapshot []byte) (*State, error) {
	s := NewState()
	s.Format = 0
	err := json.Unmarshal(snapshot, s)
	switch {
	case s.Format > snapshotFormat: // The rest of it may have any shape.
		return nil, &NewerFormatError{fmt.Sprintf("a snapshot of format %d", s.Format)}
	case err != nil:
		return nil, fmt.Errorf("cannot read the snapshot: %w", err)
	case s.Format < 1:
		return nil, errors.New("cannot read the snapshot: it names no format")
	}
	if len(s.Policy.Code) > 0 {
		if s.program, err = rcode.Decode(s.Policy.Code); err != nil {
			return nil, fmt.Errorf("cannot read the snapshot's policy: %w", err)
		}
	}
	s.reindex()
	return s, nil
}

func (s *State) stamp() Stamp {
	s.Stamp++
	return s.Stamp
}
