package cli

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
)

const maxTokenBytes = 8 << 10

func init() { register(clusters, clusterCommand) }

func clusterCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "cluster",
		Short: "Form a cluster, and change its members",
		Long: "One, three or five voters hold a cluster's log, and any number of other hosts run tasks. " +
			"A command that changes the cluster returns once the change is usable. If it is interrupted, run it again.",
		Example: "relctl cluster init --address 10.0.0.1\nrelctl cluster token --voter\nrelctl cluster join TOKEN --address 10.0.0.2",
	}
	c.AddCommand(clusterStatus(a), clusterInit(a), clusterToken(a), clusterJoin(a), clusterLeave(a), clusterRemove(a), clusterPromote(a), clusterForceAlone(a))
	return c
}

// changesCluster makes c run a change, and show the cluster afterwards.
func (a *app) changesCluster(c *cobra.Command, change func(args []string) (control.ClusterChanged, error)) *cobra.Command {
	asJSON := jsonFlag(c)
	c.RunE = func(_ *cobra.Command, args []string) error {
		changed, err := change(args)
		switch {
		case err != nil:
			return err
		case *asJSON:
			err = printJSON(a, changed)
		default:
			if len(changed.Dropped) > 0 {
				a.out.Linef("No longer tasks of this host, so that commands stop and units go back to systemd: %s.", strings.Join(changed.Dropped, ", "))
			}
			report.Cluster(a.out, changed.Cluster)
		}
		if err == nil && !changed.Settled {
			err = errors.New("the change is made, but has not taken full effect yet; see relctl cluster status")
		}
		return err
	}
	return c
}

func addressFlag(c *cobra.Command) (read func() (netip.Addr, error)) {
	text := c.Flags().String("address", "", "the `IP` address at which other hosts reach this one (required)")
	return func() (netip.Addr, error) {
		address, err := netip.ParseAddr(*text)
		if err != nil {
			return address, misuse("give --address with one of this host's IP addresses, such as 10.0.0.1")
		}
		return address, nil
	}
}

func clusterStatus(a *app) *cobra.Command {
	c := &cobra.Command{Use: "status", Short: "Show the members, and how many failures they tolerate"}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		cluster, err := a.agent().Cluster(c.Context())
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(a, cluster)
		}
		report.Cluster(a.out, cluster)
		return nil
	}
	return c
}

func clusterInit(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "init",
		Short: "Start a cluster on this host",
		Long:  "Make this host the only voter of a new cluster. It keeps its policy, history and tasks, and begins to listen on TCP port 7422.",
	}
	address := addressFlag(c)
	return a.changesCluster(c, func([]string) (changed control.ClusterChanged, err error) {
		var request control.Init
		if request.Address, err = address(); err != nil {
			return changed, err
		}
		return a.agent().InitCluster(c.Context(), request)
	})
}

func clusterToken(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "token",
		Short: "Print a token that lets one host join",
		Long:  "Print, on a voter, a token that admits one host, once. Keep it secret: a voter can run anything as root on every host.",
	}
	voter := c.Flags().Bool("voter", false, "let the host vote, once that makes three or five voters")
	ttl := durationFlag(c, "ttl", time.Hour, "let the token expire after `DURATION`")
	c.RunE = func(c *cobra.Command, _ []string) error {
		token, err := a.agent().Token(c.Context(), control.TokenRequest{Voter: *voter, TTL: *ttl})
		if err == nil {
			a.out.Linef("%s", token.Token)
		}
		return err
	}
	return c
}

func clusterJoin(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "join TOKEN",
		Short: "Join this host to a cluster",
		Long: "Join the cluster that made the token; - reads the token from standard input. " +
			"The cluster's policy and history replace this host's, so a host that has tasks is refused unless forced.",
		Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
	}
	address := addressFlag(c)
	force := c.Flags().Bool("force", false, "drop this host's tasks that the cluster's policy lacks")
	return a.changesCluster(c, func(args []string) (changed control.ClusterChanged, err error) {
		request := control.Join{Token: args[0], Force: *force}
		if request.Address, err = address(); err != nil {
			return changed, err
		}
		if request.Token == "-" {
			token, err := io.ReadAll(io.LimitReader(a.Stdin, maxTokenBytes))
			if err != nil {
				return changed, fmt.Errorf("cannot read the token: %w", err)
			}
			request.Token = string(token)
		}
		return a.agent().Join(c.Context(), request)
	})
}

func clusterLeave(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "leave",
		Short: "Take this host out of its cluster",
		Long: "Hand over this host's exclusive tasks, and leave. The host is then alone with no tasks, " +
			"and ignores its policy files until they are edited or touched. The last host of a cluster keeps its policy, history and tasks.",
	}
	force := c.Flags().Bool("force", false, "leave even if no majority of voters can be told")
	return a.changesCluster(c, func([]string) (control.ClusterChanged, error) {
		return a.agent().Leave(c.Context(), control.Leave{Force: *force})
	})
}

func clusterRemove(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "remove NODE",
		Short: "Take another host out of the cluster, and lock it out",
		Long:  "Remove a host, on a voter. Its exclusive tasks move once its lease has run out, without fencing. If it voted, a candidate takes its place.",
		Args:  arguments(1, 1), ValidArgsFunction: a.completeNames(rcode.NodeKind, 1),
	}
	return a.changesCluster(c, func(args []string) (control.ClusterChanged, error) {
		return a.agent().Remove(c.Context(), control.MemberName{Node: args[0]})
	})
}

func clusterPromote(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "promote NODE",
		Short: "Let a member vote, once that makes three or five voters",
		Args:  arguments(1, 1), ValidArgsFunction: a.completeNames(rcode.NodeKind, 1),
	}
	return a.changesCluster(c, func(args []string) (control.ClusterChanged, error) {
		return a.agent().Promote(c.Context(), control.MemberName{Node: args[0]})
	})
}

func clusterForceAlone(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "force-alone",
		Short: "Go on alone after losing the majority for good",
		Long: "Make this voter a cluster of one, with new keys that shut the other hosts out. Events that had not reached it are lost. " +
			"It starts exclusive tasks without fencing anyone, so the other voters must stay off.",
	}
	confirm := a.yesFlag(c)
	return a.changesCluster(c, func([]string) (changed control.ClusterChanged, err error) {
		if err := confirm("if the other voters still run, or come back, exclusive tasks will run twice"); err != nil {
			return changed, err
		}
		return a.agent().ForceAlone(c.Context())
	})
}
