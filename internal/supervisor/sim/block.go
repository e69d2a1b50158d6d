package sim

import (
	"fmt"
	"slices"
	"strings"

	"rel/internal/supervisor"
)

func (s *session) panel(name word) (supervisor.Panel, error) {
	block := s.State.Block(name.text)
	if block == nil {
		return supervisor.Panel{}, name.errorf("the policy has no block named %s", name.text)
	}
	return s.State.Panel(block), nil
}

func expectMargin(s *session, a arguments) error {
	panel, err := s.panel(a.words[0])
	if err != nil {
		return err
	}
	return a.check("the number of faults that it can mask", float64(max(s.State.Margin(panel), 0)))
}

func expectVersions(s *session, a arguments) error {
	panel, err := s.panel(a.words[0])
	if err != nil {
		return err
	}
	var got []string
	for _, seat := range panel.Seats {
		got = append(got, seat.Holder.Name)
	}
	if !slices.EqualFunc(got, a.words[1:], func(name string, w word) bool { return strings.EqualFold(name, w.text) }) {
		return fmt.Errorf("its versions are: %s", listSome(got))
	}
	return nil
}
