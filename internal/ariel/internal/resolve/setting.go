package resolve

import (
	"cmp"
	"fmt"
	"time"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
)

// agreement is a setting that may be repeated, but not with another value.
type agreement struct {
	pos   syntax.Pos
	value int64
}

func (s *Scope) agree(a *agreement, pos syntax.Pos, what string, value int64) (isNew bool) {
	if a.pos.Line == 0 {
		*a = agreement{pos, value}
		return true
	}
	if a.value != value {
		s.report.Error(pos, what+" is set twice, to different values", "the first is at "+diag.Place(a.pos))
	}
	return false
}

func (s *Scope) applySettings(settings []syntax.Setting) {
	var action, count, timeout, send, receive agreement
	each(s, settings, func(setting syntax.Setting) {
		switch setting.Kind {
		case syntax.DefaultRestart, syntax.DefaultKill:
			s.agree(&action, setting.Pos, "DA", int64(setting.Kind))
			s.Program.DefaultKills = setting.Kind == syntax.DefaultKill
		case syntax.NodeCount:
			if n, ok := s.integerIn(setting.Value.Amount, "NPROCS", 1, valid.MaxEntities); ok && s.agree(&count, setting.Pos, "NPROCS", n) {
				for number := range n {
					s.node(numberKey(setting.Pos, number))
				}
			}
		case syntax.NodeTimeout:
			if d, ok := s.nodeTimeout(setting); ok {
				s.agree(&timeout, setting.Pos, "NODE TIMEOUT", int64(d))
			}
		// There is one kind of heartbeat where the classic backbone had two, so the more cautious value holds.
		case syntax.ClassicSend:
			if d, ok := s.Duration(setting.Value, "the period", time.Millisecond); ok && (send.value == 0 || int64(d) < send.value) {
				send = agreement{setting.Pos, int64(d)}
			}
		case syntax.ClassicReceive:
			if d, ok := s.Duration(setting.Value, "the time-out", time.Microsecond); ok && int64(d) > receive.value {
				receive = agreement{setting.Pos, int64(d)}
			}
		}
	})
	s.Program.NodeTimeout = time.Duration(timeout.value)
	s.applyClassicTimes(send, receive)
}

func (s *Scope) nodeTimeout(setting syntax.Setting) (time.Duration, bool) {
	d, ok := s.Duration(setting.Value, "NODE TIMEOUT", 0)
	if ok && (d < valid.MinNodeTimeout || d > valid.MaxNodeTimeout) {
		s.report.Error(setting.Value.Amount.Pos, fmt.Sprintf("NODE TIMEOUT must be from %s to %s",
			SpellDuration(valid.MinNodeTimeout), SpellDuration(valid.MaxNodeTimeout)), "")
		return 0, false
	}
	return d, ok
}

// applyClassicTimes mends values that the agents cannot use, since a classic script must still translate.
func (s *Scope) applyClassicTimes(send, receive agreement) {
	program := s.Program
	switch asked := time.Duration(receive.value); {
	case asked == 0:
	case program.NodeTimeout != 0:
		s.report.Warn(receive.pos, "this has no effect, since NODE TIMEOUT is set", "it can be removed")
	default:
		if program.NodeTimeout = min(max(asked, valid.MinNodeTimeout), valid.MaxNodeTimeout); program.NodeTimeout != asked {
			s.report.Warn(receive.pos, "this time-out is out of range, and "+SpellDuration(program.NodeTimeout)+" is used", "it counts microseconds")
		}
	}
	if period := time.Duration(send.value); period < cmp.Or(program.NodeTimeout, valid.DefaultNodeTimeout) {
		program.NodeHeartbeat = period
	} else {
		s.report.Warn(send.pos, "this has no effect, since it is not shorter than the time-out of a node", "it can be removed")
	}
}
