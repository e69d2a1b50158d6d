package server

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/policy"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// localProblems lists what only this host knows to be wrong.
func (c *call) localProblems() []control.Problem {
	problems := []control.Problem{}
	add := func(code control.ProblemCode, message string) {
		problems = append(problems, control.Problem{Code: code, Node: c.Ledger.Node, Message: message})
	}
	for _, p := range c.Log.Health() {
		add(control.ProblemCode(p.Code), p.Message)
	}
	health := c.Ledger.Health()
	if health.Halted != nil {
		add(control.LogUnreadable, health.Halted.Error())
	}
	if health.Outbox != nil {
		add(control.EventsUnstored, fmt.Sprintf("events are only in memory (%d so far): %v; free space in the state directory", health.Unstored, health.Outbox))
	} else if health.Unstored > 0 {
		add(control.EventsUnstored, fmt.Sprintf(
			"events wait in the outbox for the log (%d so far), and tasks here are still looked after; if this lasts, check the disk and the voters", health.Unstored))
	}
	if err := c.Ledger.History.Problem(); err != nil {
		add(control.HistoryUnwritten, fmt.Sprintf("cannot write the history: %v; free space in the state directory", err))
	}
	if c.Tenure.CutOff() {
		add(control.NoLease, "this host is out of touch with a majority of the voters, and runs no exclusive task; check the network and the other hosts")
	}
	if err := c.Tenure.WatchdogProblem(); err != nil {
		add(control.WatchdogUnarmed, err.Error())
	}
	if err := c.Publisher.Problem(); err != nil {
		add(control.PolicyUnread, err.Error())
	}
	for _, limitation := range c.Driver.Limitations() {
		add(control.DriverLimited, limitation)
	}
	return problems
}

// sharedProblems lists what the database shows to be wrong.
func sharedProblems(s *supervisor.State, now time.Duration) (problems []control.Problem) {
	add := func(code control.ProblemCode, node, message string) {
		problems = append(problems, control.Problem{Code: code, Node: node, Message: message})
	}
	digests := map[string]string{}
	for _, node := range s.AllNodes() {
		for _, rejected := range node.Directory.Rejected {
			add(control.PolicyRejected, node.Name, rejected)
		}
		if names := differing(s.Policy, node.Directory, digests); len(names) > 0 {
			add(control.PolicyDiffers, node.Name, fmt.Sprintf(
				"its copy of %s is not what the cluster runs; replace it with that, or touch it on a voter to make it the cluster's", strings.Join(names, ", ")))
		}
	}
	for _, spec := range s.Program().Nodes {
		if node := s.Nodes[spec.Name]; spec.Role != "" && node != nil && node.Member && node.Voter == (spec.Role == rcode.Agent) {
			add(control.RoleMismatch, node.Name, fmt.Sprintf(
				"the policy defines it as %s, but only voters are managers and backups; see relctl cluster status", strings.ToUpper(string(spec.Role))))
		}
	}
	for _, at := range s.CutOff() {
		add(control.RuleCutOff, "", fmt.Sprintf("%s:%d: this rule was cut off for feeding itself without end; mend it", at.File, at.Line))
	}
	for _, m := range s.Maintenance {
		add(control.InMaintenance, "", describeMaintenance(m, now))
	}
	return problems
}

// differing lists the files of a directory that are not the cluster's.
func differing(p supervisor.Policy, directory supervisor.Directory, digests map[string]string) (names []string) {
	for name, version := range directory.Files {
		if content, shared := p.Files[name]; shared && digests[name] == "" {
			digests[name] = policy.Digest(content)
		}
		if version.Digest != digests[name] {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func describeMaintenance(m supervisor.Maintenance, now time.Duration) string {
	what, end := "everything", "relctl maintenance off --all ends it"
	if m.Target.Name != "" {
		what, end = fmt.Sprintf("%s %s", m.Target.Kind, m.Target.Name), fmt.Sprintf("relctl maintenance off %s ends it", m.Target.Name)
	}
	if m.Until != 0 {
		end = fmt.Sprintf("it ends in %v", max(m.Until-now, 0).Round(time.Second))
	}
	return fmt.Sprintf("%s has put %s in maintenance, so recovery is withheld; %s", m.User, what, end)
}
