package features

import (
	"slices"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

func TestTaskAttributes(t *testing.T) {
	asCommandAndUnit(t, func(t *testing.T, s stage, unit bool) {
		process := `COMMAND "puppet"`
		if unit {
			s.addUnit("app")
			process = `UNIT "app"`
		}
		s.SetPolicy(`NODE 4 = alpha
			TASK 7 = app IS NODE 4, ` + process + `, USER "www-data", DIRECTORY "/var/www",
				ENV "TEXT=50% of $HOME", ENV "EMPTY=", NETWORK "10.90.0.2/30", MEMORY 64M, CPU 50%
			TASK everywhere IS EVERY NODE, COMMAND "sh -c 'echo \"$0\" $REL_TASK $REL_NODE; exec sleep 1000' '%n $x; y'"
			TASK elsewhere IS NODE beta, COMMAND "sleep 3000"
			IF [ PHASE(T7) == 1 ] THEN STOP GROUP everywhere FI`)
		want := "www-data /var/www 50% of $HOME set 10.90.0.2/30 10.90.0.1"
		got := s.as("app", `echo $(id -un) $PWD "$TEXT" ${EMPTY+set} $(ip -4 -o address show eth0 | cut -d' ' -f7) $(ip route show default | cut -d' ' -f3)`)
		if got != want {
			t.Errorf("the task finds %q, want %q", got, want)
		}
		s.MustRun("ping", "-c1", "-w30", "10.90.0.2")
		s.WaitFor(`relctl logs everywhere@alpha | grep -F '%n $x; y everywhere@alpha alpha'`)
		s.setPhase("app", 1)
		s.WaitState("everywhere@alpha", supervisor.TaskStopped)
		contains(t, s.Relctl("status"), "no host is named beta")
		if s.Run("pgrep", "-fx", "sleep 3000").Code != 1 {
			t.Error("another node's task runs here")
		}

		// Where the machine has the controllers, it is the test in a virtual machine that sees them work.
		controllers := strings.Fields(s.ReadFile("/sys/fs/cgroup/cgroup.controllers"))
		for controller, limit := range map[string]string{"memory": "MEMORY", "cpu": "CPU"} {
			if !slices.Contains(controllers, controller) {
				s.waitWarning("app", limit)
				contains(t, s.Relctl("status"), limit)
			}
		}

		s.SetPolicy("")
		s.WaitFor("! ip address | grep 10.90.0.1")
	})
}

func TestClassicScript(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd, "--node", "0")
	for _, name := range []string{"worker1", "worker2", "worker3", "keeper", "standby"} {
		s.addUnit(name)
	}
	s.WriteFile("/etc/rel.d/ids.h", "#ifndef IDS_H\n#define IDS_H\n#define KEEPER 4 /* hears of trouble */\n#define HAS_FAILED (9999)\n#define BEAT 200\n#endif\n")
	s.WriteFile("/etc/rel.d/classic.ariel", strings.ReplaceAll(`INCLUDE "ids.h"
NPROCS = 2
DEFINE 0 = BACKUP
DEFINE 1 = AGENT
MIA_SEND_TIMEOUT = 800000
TAIA_RECV_TIMEOUT = 3000000
TEIF_TIMEOUT = 1000
NUMTASKS 0 = 5
INJECT MFAULT ON COMPONENT 1 AFTER 1 TICKS

TASK [1,3] = "worker" IS NODE 0, TASKID [6,8]
TASK {KEEPER} = "keeper" IS NODE 0, TASKID 9
TASK 5 = "standby" IS NODE 0, TASKID 10
TASK 5 IS MBOX 1, ALIAS 2
LOGICAL 1 = "workers" IS TASK 1,2,3 END LOGICAL

WATCHDOG 6 WATCHES TASK 3
  HEARTBEATS EVERY {BEAT} MS
  ON ERROR WARN TASK {KEEPER}
  ALPHA-COUNT IS THRESHOLD = 4.0, FACTOR = 0.3 END ALPHA-COUNT
END WATCHDOG

IF [ PHASE (T1) == {HAS_FAILED} ]
THEN
    STOP T1
    SEND 1 T5
    SEND 3 L1
FI
IF [ -f T2 && !-i T2 ]
THEN
    KILL T2 AND WARN T{KEEPER}
FI
IF [ -k T2 ] THEN RESTART T5 FI
`, "\n", "\r\n"))
	s.Relctl("reload")
	tasks := s.waitAllRunning("worker1", "worker2", "worker3", "keeper", "standby")
	contains(t, s.Sh("relctl check 2>&1"), "classic.ariel:7:", "classic.ariel:8:", "classic.ariel:14:", "no effect")
	status := s.Status()
	if len(status.Nodes) != 2 || status.Nodes[0].Name != "0" || status.Nodes[0].State != supervisor.NodeUp || status.Nodes[1].State != supervisor.NodeAbsent {
		t.Errorf("the nodes are %+v", status.Nodes)
	}
	// Only the simulator injects faults.
	s.undisturbed(control.Task{Name: "worker1", PID: s.MainPID("worker1")})

	s.spawn("worker1", "relctl notify phase 9999")
	s.receive("standby", "send 1 about=worker1")
	s.receive("worker2", "send 3 about=worker1")
	s.WaitState("worker1", supervisor.TaskStopped)
	s.Crash("worker2")
	s.receive("keeper", "warn about=worker2 error=crash")
	s.WaitSuccessor(tasks["standby"])
	s.spawn("worker3", "relctl notify heartbeat")
	s.receive("keeper", "warn about=worker3 error=watchdog")
	if worker := s.WaitSuccessor(tasks["worker3"]); worker.Threshold != 4 {
		t.Errorf("the watchdog's alpha-count is not the task's: %+v", worker)
	}

	// A role is checked against the real voters.
	s.Sh("rm /etc/rel.d/classic.ariel")
	s.SetPolicy("DEFINE 0 = AGENT\n")
	s.WaitStatus("a wrong role", func(status control.Status) bool { return rig.HasProblem(status, control.RoleMismatch, "") })
}

func TestCheckWarns(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.WriteFile("/root/sound.ariel", "NODE 0 = alpha\nTASK nginx IS NODE 0\nTASK nap IS COMMAND \"sleep 1\", USER \"www-data\"\n")
	s.Relctl("check", "--strict", "/root/sound.ariel")

	s.WriteFile("/root/doubtful.ariel", `TASK idle IS COMMAND "sleep 1", SPARE
TASK ngnix
TASK lost IS COMMAND "/usr/bin/no-such-program"
TASK nameless IS COMMAND "sleep 1", USER "no-such-user"
TASK far IS NODE gamma, COMMAND "sleep 1"
IF [ FAULTY lost ] THEN RESTART lost
ELIF [ PERMANENT lost ] THEN STOP lost FI
`)
	report := s.Sh("cd /root; relctl check doubtful.ariel 2>&1")
	for line, word := range map[string]string{"1": "spare", "2": "ngnix.service", "3": "no-such-program", "4": "no-such-user", "5": "gamma", "7": "reached"} {
		if !slices.ContainsFunc(strings.Split(report, "\n"), func(text string) bool {
			return strings.HasPrefix(text, "doubtful.ariel:"+line+":") && strings.Contains(text, "warning") && strings.Contains(text, word)
		}) {
			t.Errorf("line %s has no warning with %q:\n%s", line, word, report)
		}
	}
	if strict := s.Run("relctl", "check", "--strict", "/root/doubtful.ariel"); strict.Code != 1 {
		t.Errorf("with --strict: %+v", strict)
	}
}
