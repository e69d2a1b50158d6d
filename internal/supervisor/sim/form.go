package sim

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// form is one kind of statement. In its pattern, lower-case words stand for
// themselves or list choices (a|b), and these for arguments:
//
//	TASK NODE FUNCTION   a name that the policy must have
//	NAME TEXT            any word
//	WORDS                the rest of the line
//	N TIME               a whole number; a duration
//	VALUE                a number, perhaps after a comparison
type form struct {
	words []string
	body  bodyKind
	// setUp marks the statements that come before the cluster exists.
	setUp bool
	run   func(*session, arguments) error
}

type bodyKind int

const (
	noBody bodyKind = iota
	statementsBody
	policyBody
)

func newForm(pattern string, run func(*session, arguments) error) *form {
	return &form{words: strings.Fields(pattern), run: run}
}

func (f *form) with(body bodyKind) *form { f.body = body; return f }
func (f *form) asSetUp() *form           { f.setUp = true; return f }

// arguments are what a line gives to its form.
type arguments struct {
	// choices holds the words that were picked from a|b, and words the NAMEs, TEXTs and WORDS.
	choices []string
	words   []word
	n       int64
	time    time.Duration
	compare rcode.Comparison
	value   float64
	body    []statement
	policy  []ariel.Source
	// given is set if the statement takes effect before the first task starts.
	given bool

	taskName, nodeName, functionName word
	// These are looked up when the statement runs.
	task     *supervisor.Task
	host     *world.Host
	function rcode.Function
}

// forms is set by init, because statements run statements.
var forms []*form

func init() { forms = slices.Concat(setUpForms(), faultForms(), operatorForms(), expectationForms()) }

// match finds the form of a line. Failing that, it says what the forms that
// got furthest would have taken.
func match(words []word) (*form, arguments, error) {
	given := len(words) > 1 && words[0].is("given")
	if given {
		words = words[1:]
	}
	furthest, wanted := -1, []string(nil)
	for _, f := range forms {
		args, used, want := f.match(words)
		if want == "" {
			args.given = given
			return f, args, nil
		}
		if used > furthest {
			furthest, wanted = used, nil
		}
		for choice := range strings.SplitSeq(want, "|") {
			if used == furthest && !slices.Contains(wanted, choice) {
				wanted = append(wanted, choice)
			}
		}
	}
	list := strings.Join(wanted, ", ")
	if len(wanted) > 1 {
		list = "one of: " + list
	}
	if furthest == len(words) {
		last := words[len(words)-1]
		return nil, arguments{}, last.errorf("the line ends too soon after %q; expected %s", last.text, list)
	}
	return nil, arguments{}, words[furthest].errorf("unexpected %q; expected %s", words[furthest].text, list)
}

var placeholders = map[string]string{
	"TASK": "a task", "NODE": "a node", "FUNCTION": "a function", "NAME": "a name", "TEXT": "a text", "WORDS": "a name or text",
	"N": "a whole number", "TIME": "a time such as 500 ms or 10 min, of at most a year", "VALUE": "a number, or a comparison such as >= 3",
}

// match says how many words fit, and what was wanted next if not all did.
func (f *form) match(words []word) (args arguments, used int, want string) {
	for _, part := range f.words {
		taken := 0
		if used < len(words) {
			taken = args.take(part, words[used:])
		}
		if taken == 0 {
			if description, isPlaceholder := placeholders[part]; isPlaceholder {
				part = description
			}
			return args, used, part
		}
		used += taken
	}
	if used < len(words) {
		return args, used, "the end of the line"
	}
	return args, used, ""
}

// take reads one part of a pattern, and returns the number of words that it took.
func (a *arguments) take(part string, words []word) int {
	var err error
	switch first := words[0]; part {
	case "TASK":
		a.taskName = first
	case "NODE":
		a.nodeName = first
	case "FUNCTION":
		a.functionName = first
	case "NAME", "TEXT":
		a.words = append(a.words, first)
	case "WORDS":
		a.words = append(a.words, words...)
		return len(words)
	case "N":
		a.n, err = strconv.ParseInt(first.text, 0, 64)
	case "TIME":
		return a.takeTime(words)
	case "VALUE":
		return a.takeValue(words)
	default:
		if !slices.ContainsFunc(strings.Split(part, "|"), first.is) {
			return 0
		}
		if strings.Contains(part, "|") {
			a.choices = append(a.choices, strings.ToLower(first.text))
		}
	}
	if err != nil {
		return 0
	}
	return 1
}

const longestTime = 365 * 24 * time.Hour

var timeUnits = map[string]time.Duration{
	"us": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "second": time.Second, "seconds": time.Second,
	"min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
}

func (a *arguments) takeTime(words []word) (taken int) {
	unit := strings.TrimLeft(words[0].text, "0123456789.")
	number, err := strconv.ParseFloat(strings.TrimSuffix(words[0].text, unit), 64)
	if taken = 1; unit == "" && len(words) > 1 {
		unit, taken = words[1].text, 2
	}
	scale, known := timeUnits[strings.ToLower(unit)]
	if err != nil || !known || number*float64(scale) > float64(longestTime) {
		return 0
	}
	a.time = time.Duration(math.Round(number * float64(scale)))
	return taken
}

func spellTime(d time.Duration) string {
	for _, unit := range []string{"h", "min", "s", "ms"} {
		if d%timeUnits[unit] == 0 {
			return fmt.Sprintf("%d %s", d/timeUnits[unit], unit)
		}
	}
	return fmt.Sprintf("%d us", d.Microseconds())
}

func (a *arguments) takeValue(words []word) (taken int) {
	comparisons := []rcode.Comparison{rcode.Equal, rcode.NotEqual, rcode.Less, rcode.LessOrEqual, rcode.Greater, rcode.GreaterOrEqual}
	a.compare = rcode.Equal
	if c := rcode.Comparison(words[0].text); slices.Contains(comparisons, c) && len(words) > 1 {
		a.compare, taken = c, 1
	}
	var err error
	if a.value, err = strconv.ParseFloat(words[taken].text, 64); err != nil || math.IsNaN(a.value) {
		return 0
	}
	return taken + 1
}
