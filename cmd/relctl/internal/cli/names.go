package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
)

// glancePatience bounds a question to the agent that a command can do without.
const glancePatience = 2 * time.Second

func (a *app) glance(ctx context.Context) (control.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, glancePatience)
	defer cancel()
	return a.agent().Status(ctx)
}

// names lists those of one kind, or of all if it is empty.
func names(status control.Status, kind rcode.Kind) (all []string) {
	add := func(of rcode.Kind, name string) {
		if kind == "" || kind == of {
			all = append(all, name)
		}
	}
	for _, task := range status.Tasks {
		add(rcode.TaskKind, task.Name)
	}
	for _, group := range status.Groups {
		add(rcode.GroupKind, group.Name)
	}
	for _, node := range status.Nodes {
		add(rcode.NodeKind, node.Name)
	}
	return all
}

// suggestName adds the nearest name to the agent's refusal of one that it does not know.
func (a *app) suggestName(ctx context.Context, err error, name string, kind rcode.Kind) error {
	refusal, refused := errors.AsType[*control.RefusalError](err)
	if !refused {
		return err
	}
	status, statusErr := a.glance(ctx)
	if known := names(status, kind); statusErr == nil && !containsFold(known, name) {
		if hint := didYouMean(name, known); hint != "" {
			return errors.New(strings.TrimSuffix(refusal.Message, "; relctl status lists them") + hint)
		}
	}
	return err
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(one string) bool { return strings.EqualFold(one, name) })
}
