package testhost

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// A Cell is a network namespace on the lab's network, with no system of its
// own: its commands are the real machine's programs and see its files. A
// hundred cells cost less than three hosts.
type Cell struct {
	shell
	station
	// Dir is empty at first, and goes with the lab.
	Dir string
}

// AddCell adds a cell, with its cable plugged in.
func (l *Lab) AddCell(name string) *Cell {
	l.t.Helper()
	l.mu.Lock()
	place, err := l.addStation(name)
	l.mu.Unlock()
	l.must(err)
	c := &Cell{station: place, Dir: filepath.Join(l.place.dir, name)}
	c.shell = shell{t: l.t, name: name, launch: c.launch}
	l.must(os.Mkdir(c.Dir, 0o755))
	l.must(c.createNetwork())
	l.must(c.learnNeighbours())
	l.setPorts([]*Cell{c}, "master switch up")
	return c
}

// learnNeighbours spares a cell from ARP. The kernel has one table of 1,024
// neighbours for all namespaces, in which permanent entries do not count.
func (c *Cell) learnNeighbours() error {
	var commands []string
	add := func(number int) {
		commands = append(commands, fmt.Sprintf("neighbour add %s lladdr %s dev %s nud permanent", ip4(number), mac(number), Interface))
	}
	for number := range maxHosts {
		add(number + 1)
	}
	add(observerNumber)
	return configure(c.namespace(), commands...)
}

func (c *Cell) launch(cmd *exec.Cmd, id string) (cgroup, error) {
	cmd.Args = slices.Insert(cmd.Args, 1, "--net="+namespacePath(c.namespace()))
	group := c.lab.place.cgroup.child(c.Name + "." + id)
	return group, group.start(cmd)
}

// UnplugCells pulls the cables of several cells within a few milliseconds. The switch still
// knows their ports, or it would copy each frame for them to all others, on this machine's time.
func (l *Lab) UnplugCells(cells ...*Cell) {
	l.t.Helper()
	l.setPorts(cells, "type bridge_slave state 0")
}

// PlugCells undoes UnplugCells.
func (l *Lab) PlugCells(cells ...*Cell) {
	l.t.Helper()
	l.setPorts(cells, "type bridge_slave state 3")
}

func (l *Lab) setPorts(cells []*Cell, setting string) {
	l.t.Helper()
	var commands []string
	for _, c := range cells {
		commands = append(commands, fmt.Sprintf("link set %s %s", c.port(), setting))
	}
	l.must(configure(l.place.name, commands...))
}
