package voting

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"rel/internal/ariel/rcode"
)

// silent stands for a seat that abstains.
const silent = "-"

type outcome struct {
	result   string
	standing Standing
	outvoted []int
	// needed is the number of seats that had been heard when the poll closed.
	needed int
}

// hold runs a poll in which the seats are heard in the given order, or else in their own.
func hold(rules Rules, answers []string, order []int) outcome {
	if rules.Weights == nil {
		rules.Weights = slices.Repeat([]float64{1}, len(answers))
	}
	rules.Quorum = len(answers)/2 + 1
	p, o := NewPoll(rules), outcome{}
	for i := range answers {
		if _, standing := p.Result(); standing == Open {
			o.needed++
		}
		seat := i
		if order != nil {
			seat = order[i]
		}
		if answers[seat] == silent {
			p.Abstain()
		} else {
			_ = p.Cast(seat, []byte(answers[seat])) // An unreadable answer is an abstention.
		}
	}
	result, standing := p.Result()
	o.result, o.standing = strings.TrimSpace(string(result)), standing
	for seat := range answers {
		if p.Outvoted(seat) {
			o.outvoted = append(o.outvoted, seat)
		}
	}
	return o
}

func numeric(algorithm rcode.Algorithm, tolerance float64) Rules {
	return Rules{Algorithm: algorithm, Metric: "numeric", Tolerance: tolerance}
}

func TestExamples(t *testing.T) {
	majority, plurality := Rules{Algorithm: rcode.Majority, Metric: "exact"}, Rules{Algorithm: rcode.Plurality, Metric: "exact"}
	asJSON := Rules{Algorithm: rcode.Majority, Metric: "json"}
	weighted := numeric(rcode.WeightedAverage, 0)
	weighted.Weights = []float64{2, 1, 1}
	folding := Rules{Algorithm: rcode.Majority, Metric: "f", Compare: func(a, b []byte) Likeness { return likeness(bytes.EqualFold(a, b)) }}
	broken := Rules{Algorithm: rcode.Majority, Metric: "f", Compare: func(_, _ []byte) Likeness { return Unknown }}
	for _, c := range []struct {
		rules         Rules
		answers, want string
	}{
		{majority, "a|a|b", "a after 2, outvoted [2]"},
		{majority, "a|b|c", "failed after 3"},
		{majority, "-|-|a", "failed after 2"},
		{majority, "a|a|b|b", "failed after 4"},
		{majority, "a|a|b|c|d", "failed after 5"},
		{majority, "||b", " after 2, outvoted [2]"},
		{plurality, "a|a|b|c|d", "a after 5, outvoted [2 3 4]"},
		{plurality, "a|a|b|b|c", "failed after 5"},
		{plurality, "a|-|-", "failed after 3"},
		{numeric(rcode.Majority, 0.1), "1.0|1.1|7", "1.0 after 2, outvoted [2]"},
		{numeric(rcode.Majority, 0), "9007199254740992|9007199254740993|NaN", "failed after 3"},
		{numeric(rcode.Majority, 0), "1e2| 100.0\n|0x64", "1e2 after 2, outvoted []"},
		{numeric(rcode.Median, 0), "3|1|2", "2 after 3, outvoted []"},
		{numeric(rcode.Median, 0), "2|2|99", "2 after 2, outvoted [2]"},
		{numeric(rcode.Median, 0), "1|99|-", "failed after 3"},
		{numeric(rcode.Median, 0.5), "1|2|3", "failed after 3"},
		{numeric(rcode.Average, 0), "1|1|4", "2 after 3, outvoted []"},
		{numeric(rcode.Average, 0), "0.1|0.2|-", "0.15 after 3, outvoted []"},
		{numeric(rcode.Average, 1), "1|2|99", "1.5 after 3, outvoted [2]"},
		{weighted, "1|2|6", "2.5 after 3, outvoted []"},
		{asJSON, `{"a":1,"b":[10]}|{"b": [1e1], "a": 1.0}|{"a":"1","b":[10]}`, `{"a":1,"b":[10]} after 2, outvoted [2]`},
		{asJSON, "[9007199254740992]|[9007199254740993]|[1] 2", "failed after 3"},
		{asJSON, "\"\xff\"|\"\xfe\"|0", "failed after 2"},
		{asJSON, "-0.0|0e5|0.01", "-0.0 after 2, outvoted [2]"},
		{folding, "a|b|A", "a after 3, outvoted [1]"},
		{broken, "a|a|b", "a after 2, outvoted []"},
		{broken, "a|A|b", "failed after 3"},
	} {
		o := hold(c.rules, strings.Split(c.answers, "|"), nil)
		got := fmt.Sprintf("%s after %d, outvoted %v", o.result, o.needed, o.outvoted)
		if o.standing == Failed && o.outvoted == nil {
			got = fmt.Sprintf("failed after %d", o.needed)
		}
		if got != c.want {
			t.Errorf("%s by %s of %q: got %q, want %q", c.rules.Algorithm, c.rules.Metric, c.answers, got, c.want)
		}
	}
}

var algorithms = []rcode.Algorithm{rcode.Majority, rcode.Plurality, rcode.Median, rcode.Average, rcode.WeightedAverage}

func forRandomPolls(check func(random *rand.Rand, seats int)) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		check(random, 1+random.IntN(9))
	}
}

// The right answers lie from 100 to 110. A minority is silent, unreadable, just
// outside the tolerance or far away, and may collude.
func TestAMinorityIsMaskedAndNoRightVersionIsBlamed(t *testing.T) {
	const tolerance = 10
	wrong := []string{silent, "garbage", "89", "95", "115", "121", "1e300", "-1e300"}
	forRandomPolls(func(random *rand.Rand, seats int) {
		faulty := random.IntN((seats + 1) / 2)
		answers, weights := make([]string, seats), make([]float64, seats)
		for seat := range answers {
			answers[seat], weights[seat] = strconv.Itoa(100+random.IntN(tolerance+1)), 0.1+10*random.Float64()
			if seat < faulty {
				answers[seat] = wrong[random.IntN(len(wrong))]
			}
		}
		for _, algorithm := range algorithms {
			rules := numeric(algorithm, tolerance)
			rules.Weights = weights
			o := hold(rules, answers, random.Perm(seats))
			result, err := strconv.ParseFloat(o.result, 64)
			slack := float64(tolerance)
			if algorithm == rcode.Median {
				slack = 0
			}
			if err != nil || result < 100-slack || result > 110+slack {
				t.Fatalf("%s of %q gave %+v", algorithm, answers, o)
			}
			for seat, answer := range answers {
				if blamed := slices.Contains(o.outvoted, seat); blamed && seat >= faulty || !blamed && strings.HasSuffix(answer, "e300") {
					t.Fatalf("%s of %q outvoted %v", algorithm, answers, o.outvoted)
				}
			}
		}
	})
}

func randomAnswers(random *rand.Rand, seats int) []string {
	choices, answers := []string{"1", "2", silent, "3", "4"}[:1+random.IntN(5)], make([]string, seats)
	for seat := range answers {
		answers[seat] = choices[random.IntN(len(choices))]
	}
	return answers
}

// countAll is the naive voter, which waits for everyone.
func countAll(algorithm rcode.Algorithm, answers []string) (result string) {
	given := slices.Sorted(slices.Values(answers))
	given = slices.DeleteFunc(given, func(a string) bool { return a == silent })
	quorum, counts := len(answers)/2+1, map[string]int{}
	for _, a := range given {
		counts[a]++
	}
	for a, count := range counts {
		tied := slices.ContainsFunc(given, func(b string) bool { return b != a && counts[b] >= count })
		if count >= quorum || algorithm == rcode.Plurality && count > 1 && !tied {
			return a
		}
	}
	if algorithm == rcode.Median && len(given) >= max(quorum, 3) {
		return given[(len(given)-1)/2]
	}
	return ""
}

func TestAnEarlyResultIsThatOfTheFullCount(t *testing.T) {
	forRandomPolls(func(random *rand.Rand, seats int) {
		answers := randomAnswers(random, seats)
		for _, algorithm := range algorithms[:3] {
			o, want := hold(numeric(algorithm, 0), answers, random.Perm(seats)), countAll(algorithm, answers)
			if o.result != want || o.standing == Open || (o.standing == Failed) != (want == "") {
				t.Fatalf("%s of %q gave %+v, want %q", algorithm, answers, o, want)
			}
		}
	})
}

func TestAResultComesAsSoonAsItIsCertain(t *testing.T) {
	forRandomPolls(func(random *rand.Rand, seats int) {
		answers := randomAnswers(random, seats)
		for _, algorithm := range algorithms[:2] {
			o := hold(numeric(algorithm, 0), answers, nil)
			if o.standing != Decided {
				continue
			}
			// One answer earlier, the rest could still have united against it.
			overturned := slices.ContainsFunc([]string{"1", "2", "3", "4", "5"}, func(rival string) bool {
				rest := slices.Repeat([]string{rival}, seats-o.needed+1)
				return countAll(algorithm, slices.Concat(answers[:o.needed-1], rest)) != o.result
			})
			if !overturned {
				t.Fatalf("%s of %q waited for %d answers", algorithm, answers, o.needed)
			}
		}
	})
}

func TestTheOrderOfArrivalDoesNotMatter(t *testing.T) {
	forRandomPolls(func(random *rand.Rand, seats int) {
		answers := randomAnswers(random, seats)
		for _, algorithm := range algorithms {
			a, b := hold(numeric(algorithm, 0), answers, nil), hold(numeric(algorithm, 0), answers, random.Perm(seats))
			if a.result != b.result || !slices.Equal(a.outvoted, b.outvoted) {
				t.Fatalf("%s of %q gave %+v and %+v", algorithm, answers, a, b)
			}
		}
	})
}
