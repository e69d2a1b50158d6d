package masking

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"rel/internal/agent/internal/ledger"
	"rel/internal/supervisor"
)

var errCutOff = errors.New("this host is cut off from its cluster; try again when relctl status shows it up")

// PutStable stores one write, and reports whether the value is then the one
// written. The writer is a task, or empty for root.
func (s *Service) PutStable(ctx context.Context, writer, name string, value []byte) (inForce bool, err error) {
	write := supervisor.Wrote{Name: name, Value: value, Task: writer}
	if err := s.store(ctx, &write); err != nil {
		return false, fmt.Errorf("cannot write %s: %w", name, err)
	}
	current, set := s.stableValue(write.Name)
	return set && bytes.Equal(current, value), nil
}

// store bypasses the outbox: a write that came out of it much later could undo newer ones.
func (s *Service) store(ctx context.Context, write *supervisor.Wrote) (err error) {
	ctx, cancel := context.WithTimeout(ctx, logPatience)
	defer cancel()
	if write.Name, err = s.declaredName(write.Name); err != nil {
		return err
	}
	voter := s.Ledger.Voter()
	if s.Ledger.Read(func(v ledger.View) { err = v.CheckWrite(*write, s.node, voter) }); err != nil {
		return err
	}
	if s.CutOff() {
		return errCutOff
	}
	// The write must not overtake the policy or the start that allows it.
	if s.Ledger.Flush(ctx) != nil {
		return errors.New("earlier events are still waiting for the log, so nothing was written; see relctl status")
	}
	if s.writing.Acquire(ctx, 1) != nil {
		return errors.New("earlier writes are still waiting for the log; see relctl status")
	}
	defer s.writing.Release(1)
	s.writes++
	write.Sequence = s.writes
	if s.Ledger.Store(ctx, *write) != nil {
		return errors.New("the log did not confirm it in time, and may or may not have it; see relctl status")
	}
	s.Ledger.ReadAgreed(func(state *supervisor.State) {
		if !state.Counted(*write, s.node, s.Ledger.Origin()) {
			err = errors.New("the policy or the task changed meanwhile, so the write was refused; try again")
		}
	})
	return err
}

// GetStable reads a value as the whole log has it, and fails rather than give an old one.
func (s *Service) GetStable(ctx context.Context, name string) (value []byte, set bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, logPatience)
	defer cancel()
	declared, err := s.declaredName(name)
	switch {
	case err != nil || s.Ledger.Lone():
	case s.CutOff():
		err = errCutOff
	case s.Ledger.CatchUp(ctx) != nil:
		err = errors.New("the log is out of reach, so this host's copy may be old; see relctl status")
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot read %s: %w", name, err)
	}
	value, set = s.stableValue(declared)
	return value, set, nil
}

func (s *Service) declaredName(name string) (declared string, err error) {
	s.Ledger.Read(func(v ledger.View) {
		stable, missing := v.Stable(name)
		if err = missing; err == nil {
			declared = stable.Name
		}
	})
	return declared, err
}

func (s *Service) stableValue(declared string) (value []byte, set bool) {
	s.Ledger.ReadAgreed(func(state *supervisor.State) {
		if stable := state.Masking.Stables[declared]; stable != nil {
			value, set = stable.Value, stable.Set
		}
	})
	return value, set
}
