package supervisor

import (
	"fmt"
	"slices"
)

// ApplyNaively is Apply for a twin that skips no section: any change runs them
// all, and so does the end of every event. It reports a section that had
// something left to do by then.
func (s *State) ApplyNaively(e Event) (Result, error) {
	s.reindex()
	clear(s.index.satisfying)
	for i := range s.program.Sections {
		s.index.readers[anything] = append(s.index.readers[anything], i)
	}
	result := s.Apply(e)
	clear(s.index.satisfying)
	for i := range s.program.Sections {
		section := &s.program.Sections[i]
		before := slices.Clone(s.Sections[section.ID].Branches)
		s.runSection(section)
		for b, after := range s.Sections[section.ID].Branches {
			if after.Fired != before[b].Fired || after.Selected != before[b].Selected {
				return result, fmt.Errorf("the branch at line %d should have been run", section.Branches[b].Pos.Line)
			}
		}
	}
	return result, nil
}
