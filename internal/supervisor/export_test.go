package supervisor

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// ApplyNaively is Apply for a twin that skips no section: any change runs them
// all, and so does the end of every event. It reports a section that had
// something left to do by then.
func (s *State) ApplyNaively(e Event) (Result, error) {
	s.reindex()
	clear(s.index.spans)
	for i := range s.program.Sections {
		s.index.readers[anything] = append(s.index.readers[anything], i)
	}
	result := s.Apply(e)
	clear(s.index.spans)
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

// replacedWhole names the fields that Apply never changes in place.
var replacedWhole = []string{
	"State.Policy", "Cluster.Voters", "Node.Fence", "Node.Directory", "Task.Spec", "Group.Members", "Job.Command", "Job.Env",
	"Departure.Process", "Message.Values", "run.Answers", "run.Reserved", "step.Others", "StableValue.Value", "StableValue.Candidate",
}

// SharesNothingChangeable reports a stored field whose memory a clone has in
// common with s, unless it is among replacedWhole.
func (s *State) SharesNothingChangeable(clone *State) error {
	return findShared("State", reflect.ValueOf(s), reflect.ValueOf(clone))
}

func findShared(field string, a, b reflect.Value) (err error) {
	kind := a.Kind()
	refers := kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice && a.Cap() > 0
	switch {
	case slices.Contains(replacedWhole, field) || refers && a.IsNil():
	case refers && a.Pointer() == b.Pointer():
		return fmt.Errorf("a clone shares %s", field)
	case kind == reflect.Pointer:
		return findShared(field, a.Elem(), b.Elem())
	case kind == reflect.Map:
		for _, key := range a.MapKeys() {
			err = cmp.Or(err, findShared(field, a.MapIndex(key), b.MapIndex(key)))
		}
	case kind == reflect.Slice && field != "Cluster.Former": // Its elements were once Cluster.Voters.
		for i := range a.Len() {
			err = cmp.Or(err, findShared(field, a.Index(i), b.Index(i)))
		}
	case kind == reflect.Struct:
		for i := range a.NumField() {
			if f := a.Type().Field(i); f.IsExported() {
				err = cmp.Or(err, findShared(a.Type().Name()+"."+f.Name, a.Field(i), b.Field(i)))
			}
		}
	}
	return err
}

// TimerKinds lists the kinds of timer as they are stored.
func TimerKinds() string { return fmt.Sprintln(taskTimer, runTimer, fenceTimer, maintenanceTimer) }

// StoredFields lists the path and type of every field of a record, of each kind
// of event, of a snapshot and of an entry of the history.
func StoredFields() string {
	lines := slices.Concat(fieldsOf("record", reflect.TypeFor[storedRecord]()), fieldsOf("snapshot", reflect.TypeFor[State]()), fieldsOf("entry", reflect.TypeFor[Entry]()))
	for _, kind := range slices.Sorted(maps.Keys(bodyKinds)) {
		lines = append(append(lines, "event "+kind), fieldsOf("event "+kind, reflect.TypeOf(bodyKinds[kind]))...)
	}
	return strings.Join(lines, "\n") + "\n"
}

func fieldsOf(path string, t reflect.Type) (lines []string) {
	switch kind := t.Kind(); {
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return []string{path + " text"}
	case kind == reflect.Pointer:
		return fieldsOf(path, t.Elem())
	case kind == reflect.Slice:
		return fieldsOf(path+"[]", t.Elem())
	case kind == reflect.Map:
		return fieldsOf(path+"{}", t.Elem())
	case kind != reflect.Struct:
		return []string{path + " " + kind.String()}
	}
	for f := range t.Fields() {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); f.Anonymous {
			lines = append(lines, fieldsOf(path, f.Type)...)
		} else if f.IsExported() {
			lines = append(lines, fieldsOf(path+"."+cmp.Or(name, f.Name), f.Type)...)
		}
	}
	return lines
}
