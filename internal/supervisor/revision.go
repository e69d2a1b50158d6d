package supervisor

import (
	"bytes"

	"rel/internal/ariel/rcode"
)

// Successors lists the revisions that a record of the log makes of a policy,
// for a reader that has no use for the rest of the state.
func (p Policy) Successors(record []byte, node string, voter bool) (revisions []Policy) {
	if !voter || !bytes.Contains(record, []byte(`"kind":"policy"`)) {
		return nil
	}
	events, _ := DecodeEvents(record, node, voter) // A damaged record changes nothing.
	for _, e := range events {
		if change, ok := e.Body.(PolicyChange); ok && change.Base == p.Revision {
			if program, err := rcode.Decode(change.Code); err == nil && program.Deployable() == nil {
				p = Policy{Revision: change.Base + 1, Files: change.Files, Code: change.Code, Node: e.Node, Time: e.Wall}
				revisions = append(revisions, p)
			}
		}
	}
	return revisions
}
