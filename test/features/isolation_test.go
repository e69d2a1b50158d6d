package features

import (
	"fmt"
	"io"
	"net"
	"testing"

	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// askOnHost reads the Unix socket of a talk on the host.
func (s stage) askOnHost(name string) func() string {
	return func() string { return s.WaitFor("socat -u UNIX-CONNECT:/tmp/" + name + " -") }
}

// askOnObserver reads an abstract socket, which belongs to the observer's network.
func (s stage) askOnObserver(socket string) func() string {
	return func() string {
		var answer []byte
		testhost.Eventually(s.t, "an answer from "+socket, func() error {
			return s.lab.Observer.Do(func() error {
				conn, err := net.Dial("unix", socket)
				if err == nil {
					defer conn.Close()
					answer, err = io.ReadAll(conn)
				}
				return err
			})
		})
		return string(answer)
	}
}

// talkWithObserver starts a peer for a task on the host's network, and gives the task's command.
func (s stage) talkWithObserver(task, port string) (string, conversation) {
	s.t.Helper()
	observer := s.lab.Observer
	peer := "@" + task
	observer.Start(testhost.Command{Args: []string{"bash", "-c", `exec -a talk "$@"`, "-", testBinary(s.t), peer, port, s.IP, s.IP6}})
	return fmt.Sprintf("/usr/local/bin/talk /tmp/%s %s %s %s", task, port, observer.IP, observer.IP6),
		conversation{task, flows[:], s.askOnHost(task), s.askOnObserver(peer)}
}

// talkWithHost is like talkWithObserver for a task with a NETWORK, which reaches only its host.
func (s stage) talkWithHost(task, port, address, hostAddress string) (string, conversation) {
	s.t.Helper()
	peer := task + "-peer"
	s.addUnit(peer, "ExecStart=", fmt.Sprintf("ExecStart=/usr/local/bin/talk /tmp/%s %s %s", peer, port, address))
	return fmt.Sprintf("talk /tmp/%s %s %s", task, port, hostAddress),
		conversation{task, flowsTo(address), s.askOnHost(task), s.askOnHost(peer)}
}

// talkers declares the group talkers, with a task for each way of being on the network.
func (s stage) talkers() (policy string, conversations []conversation) {
	s.t.Helper()
	installProgram(s.t, s.Host, "talk")
	sharedCommand, shared := s.talkWithObserver("shared", "7001")
	command4, own4 := s.talkWithHost("own4", "7002", "10.90.0.2", "10.90.0.1")
	command6, own6 := s.talkWithHost("own6", "7003", "fd90::2", "fd90::1")
	s.MustRun("systemctl", "enable", "--now", "own4-peer", "own6-peer")
	policy = fmt.Sprintf(`TASK shared IS COMMAND %q
		TASK own4 IS COMMAND %q, NETWORK "10.90.0.2/30"
		TASK own6 IS COMMAND %q, NETWORK "fd90::2/126"
		`, sharedCommand, command4, command6)
	if !s.hasSystemdDriver() {
		return policy + "GROUP talkers IS shared, own4, own6 END\n", []conversation{shared, own4, own6}
	}
	unitCommand, unit := s.talkWithObserver("unit", "7004")
	s.addUnit("unit", "ExecStart=", "ExecStart="+unitCommand)
	s.MustRun("systemctl", "enable", "--now", "unit")
	return policy + "TASK unit\nGROUP talkers IS shared, own4, own6, unit END\n", []conversation{shared, own4, own6, unit}
}

func TestIsolation(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		policy, all := s.talkers()
		s.SetPolicy(policy + puppets("director") + `
			IF [ PHASE(director) == 1 ] THEN ISOLATE GROUP talkers; SEND 1 TO shared; LOG "cut" FI
			IF [ PHASE(director) == 2 ] THEN ENABLE GROUP talkers FI`)
		first := s.waitAllRunning("shared", "own4", "own6")
		expectTraffic(t, "at first", all...)

		s.setPhase("director", 1)
		s.waitLogged("cut")
		expectCut(t, "after ISOLATE", all...)
		if shared := s.Task("shared"); shared.State != supervisor.TaskIsolated || shared.Messages != 0 {
			t.Errorf("after ISOLATE and SEND: %+v", shared)
		}
		s.setPhase("director", 2)
		expectTraffic(t, "after ENABLE", all...)

		s.Relctl("isolate", "shared")
		s.MustRun("systemctl", "stop", "reld")
		expectCut(t, "with no agent", all[0])
		s.MustRun("systemctl", "start", "reld")
		expectSilence(t, "with the next agent", all[0])
		expectTraffic(t, "beside an isolated task", all[1:]...)
		s.Relctl("enable", "shared")
		expectTraffic(t, "after relctl enable", all[0])
		s.undisturbed(first["shared"], first["own4"], first["own6"])
	})
}

func TestIsolationOutlastsInstancesAndBoots(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		policy, all := s.talkers()
		s.SetPolicy(policy)
		expectTraffic(t, "at first", all...)
		s.Relctl("isolate", "talkers")
		expectCut(t, "after relctl isolate", all...)

		// From here on not one message may pass, not even while a task starts.
		s.Relctl("restart", "talkers")
		expectSilence(t, "after a restart", all...)
		s.Reboot()
		expectSilence(t, "after a reboot", all...)

		s.Relctl("enable", "talkers")
		expectTraffic(t, "after relctl enable", all...)
		s.WaitEvent("shared", "restart: it started while isolated")
		for _, task := range s.Status().Tasks {
			if task.Errors != 0 {
				t.Errorf("%s has the error %+v", task.Name, task.LastError)
			}
		}
	})
}

func TestIsolationOfANode(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		policy, all := s.talkers()
		s.SetPolicy(policy + puppets("director") + `NODE alpha
			IF [ PHASE(director) == 1 ] THEN ISOLATE NODE alpha; LOG "cut" FI
			IF [ PHASE(director) == 2 ] THEN ENABLE NODE alpha FI`)
		s.MustRun("systemctl", "start", "nginx")
		expectTraffic(t, "at first", all...)
		s.setPhase("director", 1)
		s.waitLogged("cut")
		expectCut(t, "after ISOLATE", all...)
		if _, err := s.lab.Observer.Get("http://" + s.IP); err != nil || s.Status().Nodes[0].State != supervisor.NodeIsolated {
			t.Errorf("the node is %+v, and what is no task answers with %v", s.Status().Nodes[0], err)
		}
		s.setPhase("director", 2)
		expectTraffic(t, "after ENABLE", all...)

		s.Relctl("isolate", "--node", "alpha")
		expectCut(t, "after relctl isolate", all...)
		s.Relctl("enable", "--node", "alpha")
		expectTraffic(t, "after relctl enable", all...)
	})
}

func TestIsolationThatCannotBeEnforced(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		s := newStage(t, driver)
		task := puppets("leaky")
		if driver == rig.Systemd {
			s.WriteFile("/etc/systemd/system/open.slice", "[Slice]\nIPAddressAllow=any\n")
			s.addUnit("leaky", "Slice=open.slice")
			task = "TASK leaky\n"
		} else {
			s.WriteFile("/etc/systemd/system/reld.service.d/no-bpf.conf", "[Service]\nSystemCallFilter=~bpf\nSystemCallErrorNumber=EPERM\n")
			s.Sh("systemctl daemon-reload; systemctl restart reld")
		}
		s.SetPolicy(task + `IF [ PHASE(leaky) == 1 ] THEN ISOLATE leaky; LOG "went on" FI
			IF [ ISOLATED leaky ] THEN LOG "isolated" FI`)
		s.setPhase("leaky", 1)
		if logged := s.waitLogged("went on"); len(logged) != 1 {
			t.Errorf("the rules logged %q", logged)
		}
		if leaky := s.waitError("leaky", "action", "cannot isolate"); leaky.State == supervisor.TaskIsolated {
			t.Errorf("it is shown as isolated: %+v", leaky)
		}
		result := s.Run("relctl", "isolate", "leaky")
		if result.Code != 1 {
			t.Errorf("relctl isolate: %+v", result)
		}
		contains(t, result.Stdout+result.Stderr, "cannot isolate")
	})
}
