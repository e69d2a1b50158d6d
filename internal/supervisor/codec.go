package supervisor

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"
)

// eventFormat is the version of a record's encoding. A host passes over fields
// that it does not know, and refuses verbs and r-code that it does not know. So
// a record that depends on a new one must have a higher format, at which older
// hosts halt instead of folding another state.
const eventFormat = 1

// bodyKinds gives each body the name that it has in the log, for ever.
var bodyKinds = map[string]Body{
	"hello":         Hello{},
	"renewed":       Renewed{},
	"restarting":    Restarting{},
	"shutting-down": ShuttingDown{},
	"resigning":     Resigning{},
	"node-lost":     NodeLost{},
	"membership":    Membership{},
	"settled":       VotersSettled{},
	"policy":        PolicyChange{},
	"directory":     DirectoryReport{},
	"began":         Began{},
	"progressed":    Progressed{},
	"ended":         Ended{},
	"answered":      Answered{},
	"released":      Released{},
	"detected":      Detected{},
	"recovered":     Recovered{},
	"phase":         PhaseSet{},
	"received":      Received{},
	"job-begun":     JobBegun{},
	"job-ended":     JobEnded{},
	"done-alone":    DoneAlone{},
	"judged":        Judged{},
	"arrived":       Arrived{},
	"gave-up":       GaveUp{},
	"wrote":         Wrote{},
	"tick":          Tick{},
	"inject":        Inject{},
	"drill-ended":   DrillEnded{},
	"last-output":   LastOutput{},
	"command":       Command{},
}

var kindNames = func() map[reflect.Type]string {
	names := make(map[reflect.Type]string, len(bodyKinds))
	for name, body := range bodyKinds {
		names[reflect.TypeOf(body)] = name
	}
	return names
}()

type storedEvent struct {
	Origin string          `json:"origin"`
	Count  uint64          `json:"count,omitempty"`
	At     time.Duration   `json:"at"`
	Wall   time.Time       `json:"wall"`
	Kind   string          `json:"kind"`
	Body   json.RawMessage `json:"body"`
}

type storedRecord struct {
	Format int           `json:"format"`
	Events []storedEvent `json:"events"`
}

// NewerFormatError says that stored data was written by a later release.
type NewerFormatError struct{ What string }

func (e *NewerFormatError) Error() string {
	return e.What + " was written by a later release of ReL; upgrade this host"
}

// EncodeEvents makes one record of the log from a batch of events.
func EncodeEvents(events []Event) ([]byte, error) {
	record := storedRecord{Format: eventFormat, Events: make([]storedEvent, len(events))}
	for i, e := range events {
		body, err := json.Marshal(e.Body)
		if err != nil {
			return nil, fmt.Errorf("cannot encode an event: %w", err)
		}
		record.Events[i] = storedEvent{e.Origin, e.Count, e.At, e.Wall, kindNames[reflect.TypeOf(e.Body)], body}
	}
	return json.Marshal(record)
}

// DecodeEvents reads a record that node stored.
func DecodeEvents(data []byte, node string, voter bool) ([]Event, error) {
	var record storedRecord
	switch err := json.Unmarshal(data, &record); {
	case record.Format > eventFormat: // The rest of it may have any shape.
		return nil, &NewerFormatError{fmt.Sprintf("a record of format %d from %s", record.Format, node)}
	case err != nil:
		return nil, fmt.Errorf("cannot read a record from %s: %w", node, err)
	case record.Format < 1:
		return nil, fmt.Errorf("cannot read a record from %s: it names no format", node)
	}
	events := make([]Event, len(record.Events))
	for i, e := range record.Events {
		kind, known := bodyKinds[e.Kind]
		if !known {
			return nil, &NewerFormatError{fmt.Sprintf("an event of kind %q from %s", e.Kind, node)}
		}
		if _, err := e.Wall.MarshalJSON(); err != nil {
			// It would get into the state, and no snapshot could be written.
			return nil, fmt.Errorf("cannot read a %s event from %s: %w", e.Kind, node, err)
		}
		body := reflect.New(reflect.TypeOf(kind))
		if err := json.Unmarshal(e.Body, body.Interface()); err != nil {
			return nil, fmt.Errorf("cannot read a %s event from %s: %w", e.Kind, node, err)
		}
		events[i] = Event{e.Origin, e.Count, node, voter, e.At, e.Wall, body.Elem().Interface().(Body)}
	}
	return events, nil
}
