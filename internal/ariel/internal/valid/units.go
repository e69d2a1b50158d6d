package valid

import "fmt"

// AllNodes is the node of a task that runs on every node.
const AllNodes = "*"

// Units maps a unit, and then a node, to the task that has claimed the unit there.
type Units map[string]map[string]string

// Claim gives a unit on a node to a task, unless another task has it.
func (u Units) Claim(unit, node, task string) error {
	owners := u[unit]
	rival := max(owners[node], owners[AllNodes])
	if node == AllNodes {
		for _, owner := range owners {
			rival = max(rival, owner)
		}
	}
	if rival != "" {
		return fmt.Errorf("tasks %s and %s would share %s on one node", rival, task, unit)
	}
	if owners == nil {
		u[unit] = map[string]string{}
	}
	u[unit][node] = task
	return nil
}
