package resolve

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"rel/internal/ariel/internal/argv"
	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/header"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
)

const maxLiteralBytes = 40

// exact evaluates a number without rounding.
func (s *Scope) exact(n syntax.Number) (*big.Rat, bool) {
	value, ok := new(big.Rat), false
	switch {
	case n.Constant != "":
		var integer int64
		integer, ok = s.constant(n)
		value.SetInt64(integer)
	case len(n.Literal) > maxLiteralBytes:
		s.report.Error(n.Pos, "this number has too many digits", "")
	default:
		if _, ok = value.SetString(n.Literal); !ok {
			s.report.Error(n.Pos, n.Literal+" is not a number", "")
		}
	}
	if ok && n.Negative {
		value.Neg(value)
	}
	return value, ok
}

func (s *Scope) constant(n syntax.Number) (int64, bool) {
	table := s.input.Constants
	value, err := table.Value(n.Constant)
	switch {
	case err == nil:
		return value, true
	case !errors.Is(err, header.ErrUndefined):
		s.report.Error(n.Pos, fmt.Sprintf("cannot use {%s}: %v", n.Constant, err), "")
	case s.input.Incomplete || s.report.Saturated():
	default:
		suggestion := "define it in a header, and INCLUDE that"
		if malformed := table.Malformed(n.Constant); malformed != "" {
			suggestion = malformed + "; mend the header"
		} else if nearest := diag.Nearest(n.Constant, table.Names()); nearest != "" {
			suggestion = "did you mean {" + nearest + "}?"
		}
		s.report.Error(n.Pos, "{"+n.Constant+"} is not defined", suggestion)
	}
	return 0, false
}

// Integer evaluates a whole number.
func (s *Scope) Integer(n syntax.Number) (int64, bool) {
	return s.integerIn(n, "this", math.MinInt64, math.MaxInt64)
}

func (s *Scope) integerIn(n syntax.Number, what string, low, high int64) (int64, bool) {
	value, ok := s.exact(n)
	switch {
	case !ok:
	case !value.IsInt():
		s.report.Error(n.Pos, what+" must be a whole number", "")
	case !value.Num().IsInt64() || value.Num().Int64() < low || value.Num().Int64() > high:
		s.report.Error(n.Pos, fmt.Sprintf("%s must be from %d to %d", what, low, high), "")
	default:
		return value.Num().Int64(), true
	}
	return 0, false
}

// Comparand evaluates an integer that an atom's floating-point value can hold exactly.
func (s *Scope) Comparand(n syntax.Number) float64 {
	value, _ := s.integerIn(n, "the value to compare with", -1<<53, 1<<53)
	return float64(value)
}

// Real evaluates a number that may have a fraction.
func (s *Scope) Real(n syntax.Number) (float64, bool) {
	value, ok := s.exact(n)
	if !ok {
		return 0, false
	}
	nearest, _ := value.Float64()
	return nearest, true
}

// realOr evaluates an optional number, which must be as the requirement says.
func (s *Scope) realOr(n *syntax.Number, fallback float64, requirement string, meets func(float64) bool) float64 {
	if n == nil {
		return fallback
	}
	value, ok := s.Real(*n)
	if ok && !meets(value) {
		s.report.Error(n.Pos, requirement, "")
	}
	return value
}

func positive(value float64) bool { return value > 0 }

func (s *Scope) countOr(n *syntax.Number, fallback int, what string) int {
	if n == nil {
		return fallback
	}
	value, _ := s.integerIn(*n, what, 1, valid.MaxCount)
	return int(value)
}

// scaled multiplies an amount by its unit. The result saturates, for the caller's range check to refuse.
func (s *Scope) scaled(amount syntax.Number, unit int64) (int64, bool) {
	value, ok := s.exact(amount)
	if !ok {
		return 0, false
	}
	value.Mul(value, new(big.Rat).SetInt64(unit))
	whole := new(big.Int).Quo(value.Num(), value.Denom())
	if !whole.IsInt64() {
		return math.MaxInt64, true
	}
	return whole.Int64(), true
}

// Duration evaluates a time, which must not be less than least.
func (s *Scope) Duration(d syntax.Duration, what string, least time.Duration) (time.Duration, bool) {
	nanoseconds, ok := s.scaled(d.Amount, int64(d.Unit))
	value := time.Duration(nanoseconds)
	if ok && (value < least || value > valid.MaxDuration) {
		s.report.Error(d.Amount.Pos, fmt.Sprintf("%s must be from %s to %s", what, SpellDuration(least), SpellDuration(valid.MaxDuration)), "")
		return 0, false
	}
	return value, ok
}

func (s *Scope) durationOr(d *syntax.Duration, fallback time.Duration, what string, least time.Duration) time.Duration {
	if d == nil {
		return fallback
	}
	value, _ := s.Duration(*d, what, least)
	return value
}

// SpellDuration writes a time in the largest unit that keeps it whole.
func SpellDuration(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{time.Hour, "H"}, {time.Minute, "MIN"}, {time.Second, "S"}, {time.Millisecond, "MS"}} {
		if d%unit.size == 0 && (d != 0 || unit.size == time.Second) {
			return fmt.Sprintf("%d %s", d/unit.size, unit.name)
		}
	}
	return strconv.FormatFloat(float64(d)/float64(time.Microsecond), 'f', -1, 64) + " US"
}

func (s *Scope) command(text syntax.Text) []string {
	line, err := argv.Split(text.Value)
	if !s.check(text.Pos, err, "") || !s.check(text.Pos, valid.Command(line.Words), "") {
		return nil
	}
	if line.ShellOperator != "" {
		s.report.Warn(text.Pos, "no shell runs this command, so "+line.ShellOperator+" is only an argument",
			`for a shell, write "/bin/sh -c '...'"`)
	}
	if strings.ContainsAny(text.Value, "“”‘’") {
		s.report.Warn(text.Pos, "this command has a curly quote, which does not quote anything", `write a straight quote: ' or \"`)
	}
	return line.Words
}

// checked returns an optional string, once it has passed its check.
func (s *Scope) checked(text *syntax.Text, check func(string) error) string {
	if text == nil {
		return ""
	}
	s.check(text.Pos, check(text.Value), "")
	return text.Value
}

func (s *Scope) prefix(text *syntax.Text, check func(netip.Prefix) error) netip.Prefix {
	if text == nil {
		return netip.Prefix{}
	}
	prefix, err := netip.ParsePrefix(text.Value)
	if err != nil {
		s.report.Error(text.Pos, syntax.Quote(text.Value)+" is not an address with a prefix length", `write, for example, "10.0.0.2/24"`)
		return netip.Prefix{}
	}
	s.check(text.Pos, check(prefix), "")
	return prefix
}
