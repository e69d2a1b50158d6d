package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/backbone"
)

const (
	// changeTimeout bounds a change of members, and then the wait for it to settle.
	changeTimeout = time.Minute
	// quorumPatience covers an election.
	quorumPatience = 15 * time.Second
	maxNamedTasks  = 10
)

// changeCluster makes a change, and answers once it has settled. The step
// may end the call's parts, and so c.ctx.
func (c *call) changeCluster(step func(context.Context) error) error {
	if !c.changing.TryLock() {
		return errors.New("another command is changing the cluster on this host; wait for it to end")
	}
	defer c.changing.Unlock()
	before := c.ownTasks()
	if err := step(c.r.Context()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.r.Context(), changeTimeout)
	defer cancel()
	cluster, err := c.settle(ctx)
	if err != nil {
		return err
	}
	after := c.ownTasks()
	dropped := slices.DeleteFunc(before, func(name string) bool { return slices.Contains(after, name) })
	return reply(c, control.ClusterChanged{Cluster: cluster, Dropped: dropped})
}

func (c *call) ownTasks() (names []string) {
	c.Ledger.Read(func(v ledger.View) {
		for _, task := range v.TasksOf(rcode.Entity{Kind: rcode.NodeKind, Name: c.Ledger.Node}) {
			names = append(names, task.Name)
		}
	})
	return names
}

// bounded gives a step that needs a quorum a time limit, and words its expiry.
func bounded(ctx context.Context, limit time.Duration, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("the cluster did not answer in %v", limit))
	defer cancel()
	return step(ctx)
}

func (c *call) member(name string) (member backbone.Member, listed bool) {
	members := c.Log.Cluster().Members
	if i := slices.IndexFunc(members, func(m backbone.Member) bool { return m.Name == name }); i >= 0 {
		return members[i], true
	}
	return member, false
}

func (c *call) postInit() error {
	request, err := decode[control.Init](c)
	if err != nil {
		return err
	}
	return c.changeCluster(func(ctx context.Context) error {
		if self, _ := c.member(c.Ledger.Node); self.Address.IsValid() && self.Address == request.Address && c.Ledger.Lone() {
			return nil
		}
		return bounded(ctx, changeTimeout, func(ctx context.Context) error { return c.Log.InitCluster(ctx, request.Address) })
	})
}

func (c *call) postToken() error {
	request, err := decode[control.TokenRequest](c)
	if err != nil {
		return err
	}
	return bounded(c.ctx, quorumPatience, func(ctx context.Context) error {
		token, err := c.Log.Token(ctx, request.Voter, request.TTL)
		if err != nil {
			return err
		}
		return reply(c, control.Token{Token: token})
	})
}

func (c *call) postJoin() error {
	request, err := decode[control.Join](c)
	if err != nil {
		return err
	}
	return c.changeCluster(func(ctx context.Context) error {
		if tasks := c.ownTasks(); len(tasks) > 0 && !request.Force && !c.Log.Cluster().Clustered {
			return fmt.Errorf("cannot join: the cluster's policy would replace this host's, which has %s; "+
				"declare on a voter, with NODE %s, the tasks that are to go on running, then join with --force", nameSome(tasks), c.Ledger.Node)
		}
		return bounded(ctx, changeTimeout, func(ctx context.Context) error { return c.Log.Join(ctx, request.Token, request.Address) })
	})
}

func nameSome(names []string) string {
	if len(names) > maxNamedTasks {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamedTasks], ", "), len(names)-maxNamedTasks)
	}
	return strings.Join(names, ", ")
}

func (c *call) postLeave() error {
	request, err := decode[control.Leave](c)
	if err != nil {
		return err
	}
	return c.changeCluster(func(ctx context.Context) error {
		switch {
		case !c.Log.Cluster().Clustered:
			return nil
		case c.Ledger.Lone():
			return c.Ledger.Branch(func() error { return bounded(ctx, changeTimeout, c.Log.Leave) })
		}
		return c.leaveOthers(ctx, request.Force)
	})
}

func (c *call) leaveOthers(ctx context.Context, force bool) error {
	otherVoter := func(m backbone.Member) bool { return m.Voter && m.Name != c.Ledger.Node }
	if c.Ledger.Voter() && !slices.ContainsFunc(c.Log.Cluster().Members, otherVoter) {
		return errors.New("cannot leave: this host is the only voter; have the other hosts leave first, or add two voters")
	}
	removed := slices.ContainsFunc(c.Log.Health(), func(p backbone.Problem) bool { return p.Code == backbone.NotAMember })
	unheard := !removed && c.Tenure.CutOff() && !c.Log.Cluster().Quorum
	if unheard && !force {
		return errors.New("cannot leave: no majority of voters is in reach; mend that, " +
			"or leave with --force and have the cluster, if it still exists, remove this host")
	}
	// The files here describe the cluster's work, which a lone host must not do a second time.
	if err := c.Publisher.Disown(); err != nil {
		return fmt.Errorf("cannot leave: %w", err)
	}
	if unheard {
		return c.Log.Abandon(ctx)
	}
	tenure := c.Tenure
	err := tenure.Resign(ctx)
	if err != nil {
		err = fmt.Errorf("cannot leave: its exclusive tasks were not handed over: %w; see relctl status", err)
	} else {
		err = bounded(ctx, changeTimeout, c.Log.Leave)
	}
	if err != nil {
		tenure.Stay(context.WithoutCancel(ctx))
	}
	return err
}

func (c *call) postRemove() error {
	request, err := decode[control.MemberName](c)
	if err != nil {
		return err
	}
	return c.changeCluster(func(ctx context.Context) error {
		return bounded(ctx, changeTimeout, func(ctx context.Context) error { return c.Log.Remove(ctx, strings.ToLower(request.Node)) })
	})
}

func (c *call) postPromote() error {
	request, err := decode[control.MemberName](c)
	if err != nil {
		return err
	}
	node := strings.ToLower(request.Node)
	return c.changeCluster(func(ctx context.Context) error {
		return bounded(ctx, quorumPatience, func(ctx context.Context) error { return c.Log.Promote(ctx, node) })
	})
}

func (c *call) postForceAlone() error {
	return c.changeCluster(func(ctx context.Context) error {
		if c.Ledger.Lone() && c.Log.Cluster().Clustered {
			return nil
		}
		return c.Ledger.Branch(func() error { return bounded(ctx, changeTimeout, c.Log.ForceAlone) })
	})
}

func (c *call) postBackup() error {
	c.Ledger.Save()
	c.w.Header().Set("Content-Type", "application/octet-stream")
	return c.Log.Backup(c.ctx, c)
}

func (c *call) postRestore() error {
	return c.changeCluster(func(ctx context.Context) error { return c.Log.Restore(ctx, c.r.Body) })
}
