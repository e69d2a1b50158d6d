// Command mttf measures the mean time to failure of three replicas and a spare
// under seeded faults, and prints the tables of docs/reliability.md.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"strings"
)

// estimate is a mean time to failure, in mean times between one replica's faults.
type estimate struct{ mean, standardError float64 }

func (e estimate) String() string { return fmt.Sprintf("%.2f ± %.2f", e.mean, 1.96*e.standardError) }

// study is the number of missions behind each estimate, and their seed.
type study struct {
	missions int
	seed     uint64
}

func (s study) measure(rules string, f faults) estimate {
	deployed, err := deploy(rules)
	if err != nil {
		log.Fatal(err)
	}
	var sum, squares float64
	for i := range s.missions {
		life := float64(live(deployed, f, rand.New(rand.NewPCG(s.seed, uint64(i))))) / faultPeriod
		sum, squares = sum+life, squares+life*life
	}
	n := float64(s.missions)
	return estimate{sum / n, math.Sqrt((squares - sum*sum/n) / (n - 1) / n)}
}

// The closed forms are the times to absorption of Markov chains. Two sound
// replicas have no margin, so the last stage ends with any fault of either.
const lastStage = 1.0 / 2

// markovReplace spends the spare on the first fault, and a replica on the second.
const markovReplace = 1.0/3 + 1.0/3 + lastStage

// markovRestart reaches the last stage with the first permanent fault.
func markovRestart(transient float64) float64 { return 1/(3*(1-transient)) + lastStage }

// markovOracle never mistakes a fault, and reaches it with the second.
func markovOracle(transient float64) float64 { return 2/(3*(1-transient)) + lastStage }

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func heading(cells ...string) {
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

func (s study) compareStrategies() {
	heading("transient share", "always replace", "closed form", "always restart", "closed form", "alpha-count", "perfect diagnosis")
	closed := func(value float64) string { return fmt.Sprintf("%.2f", value) }
	for _, share := range []float64{0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99} {
		f := faults{transient: share, showing: 1}
		row(fmt.Sprint(share), s.measure(alwaysReplace, f).String(), closed(markovReplace),
			s.measure(alwaysRestart, f).String(), closed(markovRestart(share)),
			s.measure(alphaCount(3, 0.5), f).String(), closed(markovOracle(share)))
	}
}

func (s study) compareSettings(showing float64) {
	fmt.Printf("\nA permanent fault spoils %.0f%% of the answers:\n\n", 100*showing)
	factors, titles := []float64{0.5, 0.9, 0.99, 1}, []string{"threshold"}
	for _, factor := range factors {
		titles = append(titles, fmt.Sprint("factor ", factor))
	}
	heading(titles...)
	for _, threshold := range []float64{1.5, 3, 10, 100} {
		cells := []string{fmt.Sprint(threshold)}
		for _, factor := range factors {
			cells = append(cells, s.measure(alphaCount(threshold, factor), faults{transient: 0.9, showing: showing}).String())
		}
		row(cells...)
	}
}

func main() {
	log.SetFlags(0)
	var s study
	flag.IntVar(&s.missions, "missions", 1000, "the number of missions for each figure")
	flag.Uint64Var(&s.seed, "seed", 1, "the seed of the faults")
	if flag.Parse(); s.missions < 2 {
		log.Fatal("cannot estimate an error from fewer than 2 missions; give more")
	}
	s.compareStrategies()
	s.compareSettings(1)
	s.compareSettings(0.1)
}
