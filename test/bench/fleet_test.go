package bench

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// A fleet is a cluster of real agents with the direct driver, each in a
// network namespace. The first three vote.
type fleet struct {
	*witness
	lab     *testhost.Lab
	members []member
}

const voters = 3

// A fleet is set up with a long time-out. What costs each host a tenth of a second,
// as a large policy does, holds all of them up for seconds on processors that they share.
const (
	patience      = 20 * time.Second
	patientPolicy = "NODE TIMEOUT 20 S\n"
)

// beNice runs a command at a niceness. A kernel that groups by session weighs only the session's.
const beNice = `[ ! -e /proc/self/autogroup ] || echo "$0" > /proc/self/autogroup; exec nice -n "$0" "$@"`

type member struct {
	*testhost.Cell
	*control.Client
	agent *testhost.Process
}

func newFleet(b *testing.B, size int) *fleet {
	b.Helper()
	programs := b.TempDir()
	if output, err := exec.Command("dpkg-deb", "--extract", testhost.Deb(b), programs).CombinedOutput(); err != nil {
		b.Fatalf("cannot unpack the package: %v\n%s", err, output)
	}
	lab := testhost.NewLab(b)
	f := &fleet{witness: newWitness(b, lab), lab: lab}
	for i := range size {
		cell := lab.AddCell(fmt.Sprint("h", i))
		in := func(name string) string { return filepath.Join(cell.Dir, name) }
		must(b, os.Mkdir(in("policy"), 0o755))
		// All share this machine's processors. A voter has a hundred times the work
		// of another host, and would starve on a hundredth of them.
		niceness := "0"
		if i < voters {
			niceness = "-10"
		}
		f.members = append(f.members, member{cell, control.NewClient(in("control.sock")), cell.Start(testhost.Command{Args: []string{
			"sh", "-ec", beNice, niceness, filepath.Join(programs, "usr/bin/reld"), "--driver", "direct", "--node", cell.Name,
			"--policy-dir", in("policy"), "--state-dir", in("state"), "--socket", in("control.sock"),
		}})})
	}
	var joins errgroup.Group
	joins.SetLimit(10)
	for i, m := range f.members {
		testhost.Eventually(b, "the agent of "+m.Name, func() error {
			if _, err := m.Status(b.Context()); err != nil {
				return fmt.Errorf("%w\n%s", err, m.agent.Stderr())
			}
			return nil
		})
		if i < voters {
			must(b, f.admit(i))
			f.setPolicy(patientPolicy)
		} else {
			joins.Go(func() error { return f.admit(i) })
		}
	}
	must(b, joins.Wait())
	f.awaitWhole()
	return f
}

func (f *fleet) admit(i int) error {
	ctx, m := f.b.Context(), f.members[i]
	address := netip.MustParseAddr(m.IP)
	if i == 0 {
		_, err := m.InitCluster(ctx, control.Init{Address: address})
		return err
	}
	token, err := f.members[0].Token(ctx, control.TokenRequest{Voter: i < voters, TTL: time.Hour})
	if err == nil {
		_, err = m.Join(ctx, control.Join{Token: token.Token, Address: address})
	}
	return err
}

// awaitWhole returns once every agent sees a settled cluster with all hosts up.
func (f *fleet) awaitWhole() {
	f.b.Helper()
	for _, m := range f.members {
		testhost.Eventually(f.b, m.Name+" to see the whole cluster", func() error {
			c, err := m.Cluster(f.b.Context())
			away := slices.DeleteFunc(slices.Clone(c.Members), func(m control.Member) bool { return m.State == supervisor.NodeUp })
			if err == nil && (!c.Settled || len(c.Members) != len(f.members) || len(away) > 0) {
				err = fmt.Errorf("settled is %t, and of %d members these are away: %v", c.Settled, len(c.Members), away)
			}
			return err
		})
	}
}

func (f *fleet) setPolicy(policy string) {
	f.b.Helper()
	first := f.members[0]
	must(f.b, os.WriteFile(filepath.Join(first.Dir, "policy", "fleet.ariel"), []byte(policy), 0o644))
	testhost.Eventually(f.b, "the policy to be taken", func() error {
		reloaded, err := first.Reload(f.b.Context())
		if len(reloaded.Rejected) > 0 {
			f.b.Fatal(reloaded.Rejected)
		}
		return err
	})
}

// timesDown counts the verdicts on a host that the history holds.
func (f *fleet) timesDown(m member) (verdicts int) {
	f.b.Helper()
	must(f.b, f.members[0].Events(f.b.Context(), control.EventQuery{About: m.Name, Limit: 10_000}, func(e control.Event) error {
		if e.Kind == supervisor.EntryError && strings.Contains(e.Text, verdictText) {
			verdicts++
		}
		return nil
	}))
	return verdicts
}

// What the history says of a host that is down, and an agent of its own lease.
const (
	verdictText = "no majority of voters has heard"
	lapseText   = "the lease has lapsed"
)
