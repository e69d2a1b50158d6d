package bench

import (
	"fmt"
	"strings"
	"testing"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// The names of the series that compare supervisors of one host.
const (
	relDirect   = "ReL, direct driver"
	relSystemd  = "ReL, systemd driver"
	runit       = "runit"
	systemd     = "systemd, RestartSec=0"
	supervisord = "supervisord"
	monit       = "Monit, 1 s poll"
)

// A workshop is two lone hosts, one for each of ReL's drivers. The peers run on
// the first, whose systemd is not busy with ReL's tasks.
type workshop struct {
	*witness
	direct, systemd *rig.Agent
}

func newWorkshop(b *testing.B) workshop {
	b.Helper()
	lab := testhost.NewLab(b, "runit", "supervisor", "monit")
	hosts := lab.BootAll("direct", "systemd")
	for _, host := range hosts {
		host.MustRun("systemctl", "stop", "monit", "supervisor") // Their init scripts start them at boot.
	}
	return workshop{newWitness(b, lab, hosts...), rig.Install(b, hosts[0], rig.Direct), rig.Install(b, hosts[1], rig.Systemd)}
}

func declareTask(name, command string, attributes ...string) string {
	return fmt.Sprintf("TASK %s IS %s\n", name, strings.Join(append([]string{`COMMAND "` + command + `"`}, attributes...), ", "))
}

func serviceUnit(command string, settings ...string) string {
	return "[Unit]\nStartLimitIntervalSec=0\n[Service]\nRestart=always\nRestartSec=0\nExecStart=" + command + "\n" + strings.Join(settings, "\n")
}

func startUnderSystemd(h *testhost.Host, command string, settings ...string) {
	h.WriteFile("/etc/systemd/system/subject.service", serviceUnit(command, settings...))
	h.MustRun("systemctl", "start", "subject")
}

func startUnderRunit(h *testhost.Host, command string) {
	h.WriteScript("/etc/sv/subject/run", "#!/bin/sh\nexec "+command+"\n")
	h.MustRun("systemd-run", "runsv", "/etc/sv/subject")
}

func startUnderSupervisord(h *testhost.Host, command string) {
	h.WriteFile("/etc/supervisor/conf.d/subject.conf", "[program:subject]\nautorestart=true\nstartsecs=0\ncommand="+command+"\n")
	h.MustRun("systemctl", "start", "supervisor")
}

func startUnderMonit(h *testhost.Host, command string) {
	h.WriteScript("/usr/local/bin/start-subject", "#!/bin/sh\n"+command+" &\necho $! > /run/subject.pid\n")
	h.WriteFile("/etc/monit/subject", `set daemon 1
check process subject with pidfile /run/subject.pid
	start program = "/usr/local/bin/start-subject"
`)
	h.Sh("chmod 600 /etc/monit/subject; systemd-run monit -I -c /etc/monit/subject")
}
