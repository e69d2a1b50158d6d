package voting

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Likeness is what a metric finds of two answers.
type Likeness int

// The findings. A comparison that could not be made neither supports an answer nor outvotes one.
const (
	Unknown Likeness = iota
	Alike
	Unlike
)

// Comparer is a metric of the user's own. It is not asked about identical answers.
type Comparer func(a, b []byte) Likeness

func likeness(alike bool) Likeness {
	if alike {
		return Alike
	}
	return Unlike
}

// maxNumberBytes, and the three digits of an exponent, bound the work of exact arithmetic.
const maxNumberBytes = 128

var (
	decimal = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$`)

	errNoNumber = errors.New("its answer is not a decimal number")
	errNoJSON   = errors.New("its answer is not one JSON value")
)

// parseNumber is exact: in floating point 1.1 is more than 0.1 from 1.0, and
// large integers that differ are equal.
func parseNumber(answer []byte) (*big.Rat, error) {
	if text := bytes.TrimSpace(answer); len(text) <= maxNumberBytes && decimal.Match(text) {
		if number, ok := new(big.Rat).SetString(string(text)); ok {
			return number, nil
		}
	}
	return nil, errNoNumber
}

// asWritten is the decimal that a policy gave for a finite number.
func asWritten(number float64) *big.Rat {
	exact, _ := new(big.Rat).SetString(strconv.FormatFloat(number, 'g', -1, 64))
	return exact
}

// formatNumber gives an integer in full, and any other number to the precision of a float64.
func formatNumber(number *big.Rat) []byte {
	if number.IsInt() {
		return []byte(number.Num().String() + "\n")
	}
	return []byte(new(big.Float).SetPrec(53).SetRat(number).Text('f', -1) + "\n")
}

// document is a decoded JSON value in which each number has one spelling.
type document struct{ value any }

func parseDocument(answer []byte) (document, error) {
	// The decoder would mend invalid UTF-8, and so make different strings equal.
	if !utf8.Valid(answer) || !json.Valid(answer) {
		return document{}, errNoJSON
	}
	var d document
	decoder := json.NewDecoder(bytes.NewReader(answer))
	decoder.UseNumber()
	if decoder.Decode(&d.value) != nil {
		return document{}, errNoJSON
	}
	return document{normalize(d.value)}, nil
}

func (d document) equal(other document) bool { return reflect.DeepEqual(d.value, other.value) }

func normalize(value any) any {
	switch value := value.(type) {
	case json.Number:
		return respell(value)
	case []any:
		for i := range value {
			value[i] = normalize(value[i])
		}
	case map[string]any:
		for key := range value {
			value[key] = normalize(value[key])
		}
	}
	return value
}

// respell writes a number as its significant digits and an exponent.
func respell(number json.Number) json.Number {
	text, negative := strings.CutPrefix(strings.ToLower(string(number)), "-")
	mantissa, power, scaled := strings.Cut(text, "e")
	exponent, err := strconv.ParseInt(power, 10, 32)
	if scaled && err != nil {
		return number
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits := strings.TrimRight(whole+fraction, "0")
	exponent += int64(len(whole) - len(digits))
	if digits = strings.TrimLeft(digits, "0"); digits == "" {
		return "0"
	}
	if negative {
		digits = "-" + digits
	}
	return json.Number(digits + "e" + strconv.FormatInt(exponent, 10))
}
