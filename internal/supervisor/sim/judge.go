package sim

import (
	"fmt"
	"slices"
	"strings"

	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// judge looks for what is wrong with the world after a sequence of faults.
type judge struct {
	*search
	*world.World
	// before is each host's standing before the last fault.
	before  []power
	finding *Finding
	// ending holds the lines that take the scenario from its last fault to its failure.
	ending []string
}

type power struct{ orders, reboots int }

func powerOf(w *world.World) []power {
	standings := make([]power, len(w.Hosts))
	for i, h := range w.Hosts {
		standings[i] = power{h.PowerOrders, h.Boots - 1}
	}
	return standings
}

func (j *judge) find(kind FindingKind, summary string, expectations ...string) {
	if j.finding == nil {
		j.finding, j.ending = &Finding{Kind: kind, Summary: summary}, append(j.ending, expectations...)
	}
}

// examine judges the world with its crash loops, and again once they are mended.
// Of a state that has been seen before, only the way there is new.
func (j *judge) examine(isNew bool) error {
	looping := slices.DeleteFunc(slices.Clone(j.State.AllTasks()), func(task *supervisor.Task) bool { return !j.Ailments[task.Name].CrashLoop })
	if j.examineReboots(len(looping) > 0); !isNew {
		return nil
	}
	if len(looping) == 0 || len(j.State.CutOff()) > 0 {
		// A loop may have a service down just now, but the loop is what is wrong.
		if err := j.examineCalm(); err != nil || j.finding != nil {
			return err
		}
	}
	if j.examineServices(j.services, "is down for good"); j.finding != nil || len(looping) == 0 {
		return nil
	}
	for _, task := range looping {
		j.Mend(task)
		j.ending = append(j.ending, "mend "+spell(task.Name))
	}
	j.ending = append(j.ending, "wait "+spellTime(j.report.Horizon))
	if err := j.Wait(j.report.Horizon); err != nil {
		return err
	}
	// To retire a member for its crash loop is what stand-ins are for.
	alone := slices.DeleteFunc(slices.Clone(j.services), func(members []string) bool { return len(members) > 1 })
	j.examineServices(alone, "stays down after the crash loop is over")
	return j.examineCalm()
}

func (j *judge) examineCalm() error {
	if j.finding != nil {
		return nil
	}
	busy := j.Busy()
	restless, err := unrest(j.World)
	if restless != "" {
		j.find(Loop, restless, "expect calm")
	} else if busy {
		j.ending = append(j.ending, "wait "+spellTime(calmTime))
	}
	return err
}

// rebootLoop is the number of reboots that only the budget puts an end to.
const rebootLoop = 3

func (j *judge) examineReboots(crashLooping bool) {
	var voters int
	var names, expectations []string
	for i, h := range j.Hosts {
		if h.Voter {
			voters++
		}
		orders := h.PowerOrders - j.before[i].orders
		if orders >= rebootLoop && !crashLooping {
			j.find(Loop, fmt.Sprintf("node %s is rebooted until its budget is spent", h.Name),
				fmt.Sprintf("expect node %s reboots < %d", spell(h.Name), j.before[i].reboots+rebootLoop))
		}
		if orders > 0 && h.Voter {
			names = append(names, h.Name)
			expectations = append(expectations,
				fmt.Sprintf("expect node %s reboots %d", spell(h.Name), j.before[i].reboots), fmt.Sprintf("expect node %s up", spell(h.Name)))
		}
	}
	if voters > 1 && 2*len(names) > voters {
		j.finding, j.ending = nil, nil
		j.find(MajorityRebooted, "a majority of the voters is rebooted or powered off: "+strings.Join(names, ", "), expectations...)
	}
}

func (j *judge) examineServices(services [][]string, verdict string) {
	for _, members := range services {
		works := func(name string) bool { return j.Works(j.State.Tasks[name]) }
		if i := slices.IndexFunc(members, j.able); i >= 0 && !slices.ContainsFunc(members, works) {
			summary := fmt.Sprintf("the service %s %s", members[0], verdict)
			if len(members) > 1 {
				summary += fmt.Sprintf(", though %s could run", members[i])
			}
			j.find(ServiceDown, summary, fmt.Sprintf("expect service %s up", spell(members[0])))
		}
	}
}

// able is true of a task that no fault keeps from running: it is sound, its
// host is not lost, and the same holds of what it needs.
func (j *judge) able(name string) bool {
	task := j.State.Tasks[name]
	if j.Ailments[name].CrashLoop || j.Host(task.Node).Lost {
		return false
	}
	for _, need := range task.Spec.Needs {
		if !slices.ContainsFunc(namesOf(j.State.TasksOf(need)), func(name string) bool { return j.Works(j.State.Tasks[name]) || j.able(name) }) {
			return false
		}
	}
	return true
}

// servicesOf lists the services, each with the task that names it first.
func servicesOf(state *supervisor.State) (services [][]string) {
	covered := map[string]bool{}
	for _, task := range state.AllTasks() {
		if task.Spec.Standby != "" || covered[task.Name] {
			continue
		}
		members := slices.DeleteFunc(namesOf(serviceOf(state, task)), func(name string) bool { return name == task.Name })
		for _, name := range members {
			covered[name] = true
		}
		services = append(services, append([]string{task.Name}, members...))
	}
	return services
}
