package sim

import (
	"math"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

func faultForms() []*form {
	onTask := func(pattern string, do func(*world.World, *supervisor.Task) error) *form {
		return newForm(pattern, func(s *session, a arguments) error { return do(s.World, a.task) })
	}
	onHost := func(pattern string, do func(*world.World, *world.Host)) *form {
		return newForm(pattern, func(s *session, a arguments) error { do(s.World, a.host); return nil })
	}
	ailing := func(pattern string, worsen func(*world.Ailment, arguments)) *form {
		return newForm(pattern, func(s *session, a arguments) error {
			ailment := s.Ailments[a.task.Name]
			worsen(&ailment, a)
			if ailment.ProbeFails && len(a.task.Spec.Probes) == 0 {
				return a.taskName.errorf("%s has no probe", a.task.Name)
			}
			s.Ailments[a.task.Name] = ailment
			return nil
		})
	}
	return []*form{
		onTask("crash TASK", (*world.World).Crash),
		onTask("outvote TASK", (*world.World).Outvote),
		onTask("hang TASK", (*world.World).Hang),
		onTask("exhaust memory of TASK", (*world.World).ExhaustMemory),
		ailing("crash-loop TASK", func(a *world.Ailment, _ arguments) { a.CrashLoop = true }),
		ailing("fail starts of TASK", func(a *world.Ailment, _ arguments) { a.StartFails = true }),
		ailing("fail probe of TASK", func(a *world.Ailment, _ arguments) { a.ProbeFails = true }),
		ailing("fail isolation of TASK", func(a *world.Ailment, _ arguments) { a.IsolationFails = true }),
		ailing("delay starts of TASK by TIME", func(a *world.Ailment, args arguments) { a.StartTime = args.time }),
		newForm("mend TASK", func(s *session, a arguments) error { s.Mend(a.task); return nil }),
		newForm("set phase of TASK to N", func(s *session, a arguments) error { return s.SetPhase(a.task, a.n) }),
		newForm("raise error N in TASK", func(s *session, a arguments) error {
			if a.n < 1 || a.n > math.MaxInt32 {
				return s.mistakef("a task's own types of error are from 1 to %d", math.MaxInt32)
			}
			return s.RaiseError(a.task, rcode.ErrorType(a.n))
		}),
		onTask("systemctl stop TASK", (*world.World).StopOutside),
		onTask("systemctl start TASK", (*world.World).StartOutside),

		onHost("lose node NODE", (*world.World).Lose),
		onHost("cut off node NODE", (*world.World).Unplug),
		onHost("restore node NODE", (*world.World).Restore),
		newForm("reboot node NODE", func(s *session, a arguments) error { return s.ShutDown(a.host, true) }),
		newForm("shut down node NODE", func(s *session, a arguments) error { return s.ShutDown(a.host, false) }),
		newForm("restart agent of NODE", func(s *session, a arguments) error { return s.RestartAgent(a.host) }),
		newForm("fail|mend fence of NODE", func(_ *session, a arguments) error { a.host.FenceFails = a.choices[0] == "fail"; return nil }),
		newForm("fail|mend function FUNCTION", func(s *session, a arguments) error {
			s.FailingFunctions[a.function.Name] = a.choices[0] == "fail"
			return nil
		}),
	}
}

func operatorForms() []*form {
	// command takes the target from the first of the words, and the destination from the second.
	command := func(pattern string, verb supervisor.CommandVerb) *form {
		return newForm(pattern, func(s *session, a arguments) (err error) {
			c := supervisor.Command{Verb: verb, User: "operator", For: a.time}
			if verb == "" {
				c.Verb = supervisor.CommandVerb(a.choices[0])
			}
			if len(a.words) > 0 {
				if c.Target, err = s.find(a.words[0], ""); err != nil {
					return err
				}
			}
			if len(a.words) > 1 {
				c.To = a.words[1].text
			}
			return s.Command(c)
		})
	}
	return []*form{
		command("relctl start|stop|restart|isolate|enable|clear|move NAME", ""),
		command("relctl move NAME to NAME", supervisor.CommandMove),
		command("relctl maintenance on", supervisor.CommandMaintenanceOn),
		command("relctl maintenance on for TIME", supervisor.CommandMaintenanceOn),
		command("relctl maintenance on NAME", supervisor.CommandMaintenanceOn),
		command("relctl maintenance on NAME for TIME", supervisor.CommandMaintenanceOn),
		command("relctl maintenance off", supervisor.CommandMaintenanceOff),
		command("relctl maintenance off NAME", supervisor.CommandMaintenanceOff),
	}
}
