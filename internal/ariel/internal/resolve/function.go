package resolve

import (
	"time"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

const defaultFunctionTimeout = 30 * time.Second

func (s *Scope) declareFunction(decl syntax.Function) {
	command := s.command(decl.Command)
	timeout := s.durationOr(decl.Timeout, defaultFunctionTimeout, "TIMEOUT", time.Millisecond)
	if k, ok := s.identify(decl.Identity); ok {
		s.addFunction(k, command, timeout)
	}
}

func (s *Scope) addFunction(k key, command []string, timeout time.Duration) {
	if s.declare(s.functions, k, valid.Name) {
		s.Program.Functions = append(s.Program.Functions, rcode.Function{Name: k.name, Pos: k.pos, Command: command, Timeout: timeout})
	}
}

// assumeFunction stands a command that fails in for one that a fragment does not declare.
func (s *Scope) assumeFunction(k key) {
	s.addFunction(k, []string{"false"}, defaultFunctionTimeout)
}

// Function resolves a reference to a function, and returns its name.
func (s *Scope) Function(ref syntax.Ref) string {
	k, ok := s.keyOf(ref)
	if !ok {
		return ""
	}
	if index, found := s.functions.find(k); found {
		return s.functions.names[index]
	}
	if s.assume(s.functions, k) {
		s.assumeFunction(k)
	}
	return k.name
}
