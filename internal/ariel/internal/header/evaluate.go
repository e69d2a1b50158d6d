package header

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	maxBodyBytes = 4096
	maxTokens    = 4096 // of one constant, expanded
	maxDepth     = 64
	maxWork      = 1 << 20
)

var (
	errNotInteger = errors.New("it is not an integer")
	errTooComplex = errors.New("its definition is too long or too deeply nested")
	errOverflow   = errors.New("it does not fit in 64 bits")
)

// evaluation is one expression, expanded textually as in C and then parsed by precedence.
type evaluation struct {
	table *Table
	// condition is set in an #if, where "defined" is an operator and unknown names are 0.
	condition bool
	tokens    []string
}

func (t *Table) evaluate(text string, condition bool) (int64, error) {
	e := evaluation{table: t, condition: condition}
	if err := e.expand(text, nil); err != nil {
		return 0, err
	}
	value, err := e.binary(1)
	if err == nil && len(e.tokens) > 0 {
		return 0, errNotInteger
	}
	return value, err
}

func (e *evaluation) expand(text string, within []string) error {
	if len(text) > maxBodyBytes || len(within) > maxDepth || e.table.work > maxWork {
		return errTooComplex
	}
	afterDefined := false
	for _, token := range tokenize(text) {
		if e.table.work++; len(e.tokens) > maxTokens {
			return errTooComplex
		}
		definition, defined := e.table.macros[token]
		switch {
		case token != "" && token[0] != '_' && !unicode.IsLetter(rune(token[0])):
			e.tokens = append(e.tokens, token)
		case e.condition && token == "defined":
			afterDefined = true
		case afterDefined, e.condition && !defined:
			e.tokens, afterDefined = append(e.tokens, strconv.FormatInt(truth(defined), 10)), false
		case !defined:
			return fmt.Errorf("it uses %s, which is not an integer constant", token)
		case definition.rival != "":
			return fmt.Errorf("%s has a second, different definition at %s", token, definition.rival)
		case slices.Contains(within, token):
			return fmt.Errorf("%s is defined in terms of itself", token)
		default:
			if err := e.expand(definition.body, append(within, token)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *evaluation) take() string {
	if len(e.tokens) == 0 {
		return ""
	}
	token := e.tokens[0]
	e.tokens = e.tokens[1:]
	return token
}

// precedence is 0 for what is not a binary operator.
func precedence(token string) int {
	levels := [][]string{{"||"}, {"&&"}, {"|"}, {"^"}, {"&"}, {"==", "!="}, {"<", "<=", ">", ">="}, {"<<", ">>"}, {"+", "-"}, {"*", "/", "%"}}
	return 1 + slices.IndexFunc(levels, func(level []string) bool { return slices.Contains(level, token) })
}

func (e *evaluation) binary(lowest int) (int64, error) {
	left, err := e.unary()
	for err == nil && len(e.tokens) > 0 && precedence(e.tokens[0]) >= lowest {
		operator := e.take()
		var right int64
		if right, err = e.binary(precedence(operator) + 1); err == nil {
			left, err = apply(operator, left, right)
		}
	}
	return left, err
}

func (e *evaluation) unary() (int64, error) {
	switch token := e.take(); token {
	case "(":
		value, err := e.binary(1)
		if err == nil && e.take() != ")" {
			return 0, errNotInteger
		}
		return value, err
	case "+", "-", "~", "!":
		value, err := e.unary()
		switch {
		case err != nil:
			return 0, err
		case token == "~":
			return ^value, nil
		case token == "!":
			return truth(value == 0), nil
		}
		return apply(token, 0, value)
	default:
		return literal(token)
	}
}

func literal(token string) (int64, error) {
	if strings.HasPrefix(token, "'") {
		if character, err := strconv.Unquote(token); err == nil && len(character) == 1 {
			return int64(character[0]), nil
		}
	}
	value, err := strconv.ParseInt(strings.TrimRight(token, "uUlL"), 0, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, errOverflow
	case err != nil:
		return 0, errNotInteger
	}
	return value, nil
}

func apply(operator string, a, b int64) (int64, error) {
	x, y := big.NewInt(a), big.NewInt(b)
	switch operator {
	case "+":
		x.Add(x, y)
	case "-":
		x.Sub(x, y)
	case "*":
		x.Mul(x, y)
	case "/", "%":
		if b == 0 {
			return 0, errors.New("it divides by zero")
		}
		if operator == "%" {
			return a % b, nil
		}
		x.Quo(x, y)
	case "<<", ">>":
		if b < 0 || b > 63 {
			return 0, errOverflow
		}
		if operator == ">>" {
			return a >> b, nil
		}
		x.Lsh(x, uint(b))
	default:
		return applyExact(operator, a, b), nil
	}
	if !x.IsInt64() {
		return 0, errOverflow
	}
	return x.Int64(), nil
}

// applyExact applies the operators that cannot fail.
func applyExact(operator string, a, b int64) int64 {
	switch operator {
	case "&":
		return a & b
	case "|":
		return a | b
	case "^":
		return a ^ b
	case "&&":
		return truth(a != 0 && b != 0)
	case "||":
		return truth(a != 0 || b != 0)
	case "!=":
		return truth(a != b)
	}
	return truth(a < b && operator[0] == '<' || a > b && operator[0] == '>' || a == b && strings.HasSuffix(operator, "="))
}

func truth(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}
