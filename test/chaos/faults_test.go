package chaos

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// fault is one kind of harm.
type fault struct {
	name   string
	weight int
	// suits says which hosts can be its victim; nil for all.
	suits func(*host) bool
	// alone keeps other faults away, where two at once are more than three voters can bear.
	alone bool
	// fatal is set if the victim cannot go on with an exclusive task while it lasts.
	fatal bool
	// strike returns what ends the fault, if the healing of the network does not.
	strike func(c *cluster, victim *host, random *rand.Rand) (end func())
}

var faults = []fault{
	{name: "partition", weight: 3, fatal: true, strike: partition},
	{name: "kill-agent", weight: 3, fatal: true, strike: killAgent},
	{name: "freeze-agent", weight: 3, fatal: true, strike: freezeAgent},
	{name: "power-cut", weight: 3, fatal: true, strike: cutPower},
	{name: "deaf", weight: 1, fatal: true, strike: deafen},
	{name: "mute", weight: 1, fatal: true, strike: silence},
	{name: "bridge", weight: 2, suits: votes, strike: bridge},
	{name: "packet-loss", weight: 2, strike: losePackets},
	{name: "full-disk", weight: 2, suits: func(h *host) bool { return h.disk != nil }, strike: fillDisk},
	{name: "damaged-store", weight: 2, suits: votes, alone: true, fatal: true, strike: damageStore},
	{name: "crash-task", weight: 2, strike: crashTask},
	{name: "restart-agent", weight: 1, strike: restartAgent},
	{name: "reboot", weight: 1, strike: reboot},
}

// keepFaults drops the kinds that a list does not name.
func keepFaults(list string) error {
	var kept []fault
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(faults, func(f fault) bool { return f.name == name })
		if i < 0 {
			return fmt.Errorf("there is no fault %q; docs/chaos.md lists them", name)
		}
		kept = append(kept, faults[i])
	}
	faults = kept
	return nil
}

func votes(h *host) bool { return h.voter }

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func (c *cluster) others(h *host) []*host {
	return slices.DeleteFunc(slices.Clone(c.hosts), func(other *host) bool { return other == h })
}

// signalAgent lets the agent be absent for the moment, as it is when systemd has just restarted it.
func (h *host) signalAgent(signal string) {
	h.Run("systemctl", "kill", "--kill-whom=main", "--signal="+signal, "reld")
}

func killAgent(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.MustRun("touch", absentPath)
	victim.signalAgent("KILL")
	return func() { victim.MustRun("rm", absentPath) }
}

func freezeAgent(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.signalAgent("STOP")
	return func() { victim.signalAgent("CONT") }
}

func restartAgent(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.MustRun("systemctl", "restart", "--no-block", "reld")
	return func() { victim.MustRun("systemctl", "start", "reld") }
}

func cutPower(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.talkerLosses++
	victim.PowerCut()
	return victim.PowerOn
}

func reboot(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.talkerLosses++
	next := victim.Boots() + 1
	victim.Run("systemctl", "start", "--no-block", "--job-mode=replace-irreversibly", "reboot.target") // The shutdown may kill it.
	return func() { victim.WaitBoot(next) }
}

// partition at times leaves the non-voter on the victim's side.
func partition(c *cluster, victim *host, random *rand.Rand) func() {
	side, rest, accompanied := []*testhost.Host{victim.Host}, []*testhost.Host{}, random.IntN(3) == 0
	for _, h := range c.others(victim) {
		if accompanied && !h.voter {
			side = append(side, h.Host)
		} else {
			rest = append(rest, h.Host)
		}
	}
	c.lab.Partition(side, rest)
	return nil
}

func deafen(c *cluster, victim *host, _ *rand.Rand) func() {
	for _, h := range c.others(victim) {
		c.lab.Block(h.Host, victim.Host)
	}
	return nil
}

func silence(c *cluster, victim *host, _ *rand.Rand) func() {
	for _, h := range c.others(victim) {
		c.lab.Block(victim.Host, h.Host)
	}
	return nil
}

// bridge parts two voters, both of which the third still sees.
func bridge(c *cluster, victim *host, random *rand.Rand) func() {
	c.lab.Partition([]*testhost.Host{victim.Host}, []*testhost.Host{pick(random, c.others(victim)[:2]).Host})
	return nil
}

func losePackets(c *cluster, victim *host, random *rand.Rand) func() {
	percent := 5 + random.IntN(36)
	for _, h := range c.others(victim) {
		c.lab.Lose(victim.Host, h.Host, percent)
		c.lab.Lose(h.Host, victim.Host, percent)
	}
	return nil
}

func fillDisk(_ *cluster, victim *host, _ *rand.Rand) func() {
	victim.disk.Fill()
	return victim.disk.Free
}

// crashTask kills the exclusive task if the victim has it, and else its talker.
func crashTask(c *cluster, victim *host, _ *rand.Rand) func() {
	status, _ := victim.TryStatus() // Without one there is no PID.
	task := rig.TaskIn(status, "serve-"+victim.Name)
	for _, other := range status.Tasks {
		if task.PID == 0 && other.Name == "talk@"+victim.Name {
			task = other
			victim.talkerLosses++
		}
	}
	if task.PID <= 1 {
		c.t.Logf("%s has no task to crash", victim.Name)
		return nil
	}
	victim.Run("kill", "-KILL", fmt.Sprint(task.PID)) // Another fault may have been first.
	return nil
}

// damageStore cuts the power, and then corrupts, truncates or deletes files of the log.
func damageStore(c *cluster, victim *host, random *rand.Rand) func() {
	end := cutPower(c, victim, random)
	var files []string
	must(c.t, fs.WalkDir(victim.files.FS(), stateDir[1:]+"/backbone/log", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(path, "/store/") {
			files = append(files, path)
		}
		return err
	}))
	// The number of files varies from run to run, and must not shift the faults that follow.
	random = rand.New(rand.NewPCG(random.Uint64(), 0))
	blocks := slices.DeleteFunc(slices.Clone(files), func(path string) bool { return !strings.HasSuffix(path, ".blk") })
	for _, path := range slices.Compact([]string{pick(random, blocks), pick(random, files)}) {
		data, err := victim.files.ReadFile(path)
		must(c.t, err)
		switch how := random.IntN(3); {
		case how == 0 || len(data) == 0:
			c.t.Logf("deleting %s", path)
			must(c.t, victim.files.Remove(path))
			continue
		case how == 1:
			c.t.Logf("truncating %s", path)
			data = data[:random.IntN(len(data))]
		default:
			c.t.Logf("corrupting %s", path)
			for range 3 {
				data[random.IntN(len(data))] ^= 1 << random.IntN(8)
			}
		}
		must(c.t, victim.files.WriteFile(path, data, 0o600))
	}
	return end
}

// blow is a fault on a host.
type blow struct {
	fault
	victim *host
	// delay is the time from the blow before, and the faults end in the order of ending.
	delay  time.Duration
	ending int
}

// plan chooses one to three faults, on different hosts. Most aim at the host
// that serves, or at the log's leader.
func (c *cluster) plan(random *rand.Rand, most int) (blows []blow) {
	var weighted []fault
	for _, f := range faults {
		weighted = append(weighted, slices.Repeat([]fault{f}, f.weight)...)
	}
	free := slices.Clone(c.hosts)
	for range min(pick(random, []int{1, 1, 1, 1, 1, 2, 2, 2, 3, 3}), most) {
		b := blow{fault: pick(random, weighted), delay: time.Duration(random.Int64N(int64(1200 * time.Millisecond))), ending: random.Int()}
		first := random.IntN(len(c.hosts))
		for _, h := range slices.Concat([]*host{pick(random, []*host{c.holder, c.holder, c.leader, c.leader, nil})}, c.hosts[first:], c.hosts) {
			if b.victim == nil && slices.Contains(free, h) && (b.suits == nil || b.suits(h)) {
				b.victim = h
			}
		}
		if b.alone {
			return []blow{{fault: b.fault, victim: c.hosts[first%3]}}
		}
		if b.victim != nil {
			free = slices.DeleteFunc(free, func(h *host) bool { return h == b.victim })
			blows = append(blows, b)
		}
	}
	blows[0].delay = 0
	return blows
}
