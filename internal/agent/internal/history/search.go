package history

import (
	"bytes"
	"encoding/json"
	"iter"
	"strconv"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// This file searches the history without decoding the lines that do not
// match. Quotes within a JSON string are escaped, so no text passes for a key.

// About yields the entries about some entities, newest first, from those of
// events up to a given one.
func (h *History) About(entities map[rcode.Entity]bool, until uint64) iter.Seq[supervisor.Entry] {
	encoded := map[string]bool{}
	for e := range entities {
		if data, err := json.Marshal(e); err == nil {
			encoded[string(data)] = true
		}
	}
	return h.backward(
		func(e supervisor.Entry) bool { return e.Event <= until && entities[e.About] },
		func(line []byte) (match, more bool) {
			_, rest, _ := bytes.Cut(line, []byte(`"about":`))
			about, _, _ := bytes.Cut(rest, []byte(`,"text":`))
			return encoded[string(about)] && numberAt(line, `"event":`) <= until, true
		})
}

// Chains yields the entries that have one of some causes, newest first.
func (h *History) Chains(causes map[uint64]bool) iter.Seq[supervisor.Entry] {
	oldest := ^uint64(0)
	for cause := range causes {
		oldest = min(oldest, cause)
	}
	return h.backward(
		func(e supervisor.Entry) bool { return causes[e.Cause] },
		func(line []byte) (match, more bool) {
			event := numberAt(line, `"event":`)
			return causes[numberAt(line, `"cause":`)], event == 0 || event >= oldest
		})
}

// numberAt is the value of a key, or zero in a damaged line.
func numberAt(line []byte, key string) uint64 {
	_, rest, _ := bytes.Cut(line, []byte(key))
	digits, _, whole := bytes.Cut(rest, []byte(","))
	if n, err := strconv.ParseUint(string(digits), 10, 64); err == nil && whole {
		return n
	}
	return 0
}
