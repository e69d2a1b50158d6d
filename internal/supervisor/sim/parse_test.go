package sim_test

import (
	"errors"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/supervisor/sim"
)

// head takes six lines, so the first of a test is line 7.
const head = `policy
TASK web IS NODE alpha
TASK other IS NODE beta
GROUP all IS web, other END
FUNCTION page IS "/bin/page"
end policy
`

func run(t *testing.T, text string) ([]sim.Outcome, error) {
	return sim.Test(ariel.Source{Name: t.TempDir() + "/s", Text: []byte(text)})
}

func TestMistakesHavePositions(t *testing.T) {
	const end = "\nexpect calm"
	for text, want := range map[string]string{
		head + "crsh web" + end:                           `s:7:1: unexpected "crsh"; expected one of: policy,`,
		head + "  crash" + end:                            `s:7:3: the line ends too soon after "crash"; expected a task`,
		head + "crash web now" + end:                      `s:7:11: unexpected "now"; expected the end of the line`,
		head + "crash wbe" + end:                          `s:7:7: the policy has no task named "wbe"; its tasks are other, web`,
		head + "lose node delta" + end:                    `s:7:11: there is no host named "delta"; the hosts are alpha, beta, witness`,
		head + "wait 10" + end:                            `s:7:6: unexpected "10"; expected a time`,
		head + "wait 99999999999999 h" + end:              `s:7:6: unexpected "99999999999999"`,
		head + "expect web runing":                        `s:7:12: unexpected "runing"; expected one of: running, starting,`,
		head + "expect web alpha >":                       `s:7:18: unexpected ">"; expected a number`,
		head + `expect event "open`:                       `s:7:14: this string does not end`,
		head + "expect variable xy 1":                     `s:7:17: a variable is one of the letters`,
		head + "expect function pag calls 1":              `s:7:17: the policy has no function named "pag"`,
		head + "fail probe of web" + end:                  `s:7:15: web has no probe`,
		head + "raise error 0 in web" + end:               `s:7:1: a task's own types of error are from 1`,
		head + "repeat 2 times" + end:                     `s:7:1: this repeat has no "end repeat"`,
		head + "repeat 0 times" + end + "\nend":           `s:7:1: this repeats nothing`,
		head + "crash web\nhosts a" + end:                 `s:8:1: hosts comes too late`,
		head + "crash web\ngiven hang web" + end:          `s:8:1: given comes too late`,
		head + "voters alpha beta" + end:                  `one, three or five voters, not 2`,
		head + "voters zeta" + end:                        `the voter "zeta" is not among the hosts`,
		head + "test idle\ncrash web":                     `s:7:1: this test expects nothing`,
		"":                                                `s:1:1: this test expects nothing`,
		"policy\nTASK a" + end:                            `s:1:1: this policy has no "end policy"`,
		"policy missing.ariel" + end:                      `s:1:8: `,
		"expect calm":                                     `holds no *.ariel file`,
		"\npolicy\nTASK a IS BAD\nend policy" + end:       `s:3:11: `,
		head + "repeat 9999999 times\nexpect no log\nend": `at most 1000000 statements`,
	} {
		_, err := run(t, text)
		if _, positioned := errors.AsType[*sim.ScenarioError](err); !positioned || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\ngives %v\nwant  %s", strings.TrimPrefix(text, head), err, want)
		}
	}
}

// Every expectation can fail, and says what it found.
func TestFailures(t *testing.T) {
	for text, want := range map[string]string{
		"expect web stopped": "web is running",
		"relctl stop web\nexpect web stopped because boss":              "web is stopped (stopped by operator)",
		"crash web\nexpect web restarts > 1":                            `"restarts" of web is 1`,
		"crash web\nexpect web alpha 0.999":                             `"alpha" of web is 1`,
		"expect web got warn":                                           "web has read []",
		"hang web\nexpect service web up":                               "web is running (so ReL believes, but it does not work)",
		"expect service web down":                                       "web is running",
		"expect group all runs web":                                     "have a process: web, other",
		"expect group all runs nothing":                                 "have a process: web, other",
		"expect node alpha off":                                         "alpha is up",
		"lose node alpha\nexpect node alpha up":                         "alpha is off, and the log has it as up",
		"expect node alpha reboots 1":                                   `"reboots" of alpha is 0`,
		"expect variable n 1":                                           "n is 0",
		"expect function page calls 1":                                  "the number of calls is 0",
		"expect function page got 1":                                    "page has not been called",
		"expect log hello":                                              "the new LOG lines are []",
		"expect event crash":                                            "such events is 0",
		"crash web\nexpect no event crash":                              "such events is 1",
		"crash-loop web\nexpect calm":                                   "web is still being started",
		"expect calm\nrelctl stop web\ncrash web":                       "web has no process: its state is stopped",
		"expect calm\nrelctl move all":                                  "no exclusive group",
		"expect calm\nlose node alpha\nlose node beta\nrelctl stop web": "no majority",
		"expect calm\ncrash-loop web\nwait 8000 h":                      "given up after",
	} {
		outcomes, err := run(t, head+text)
		must(t, err)
		lines := strings.Split(text, "\n")
		if f := outcomes[0].Failure; f == nil || !strings.Contains(f.Problem, want) || f.Pos.Line != 6+len(lines) || f.Statement != lines[len(lines)-1] {
			t.Errorf("%q\ngives %+v\nwant  %s", text, f, want)
		}
	}
}

func TestFailureTellsItsHistory(t *testing.T) {
	outcomes, err := run(t, strings.ReplaceAll(head+"test first\ncrash web\nexpect web stopped\ntest second, afresh\nexpect web errors 0", "\n", "\r\n"))
	must(t, err)
	want := `        0s  > the tasks start
        0s    web: started, pid 1001
        1s  > crash web
        1s    web: crash error: exited with status 1 (alpha 1 of 3)
        1s    web: default action: restart
        1s    web: started, pid 1003
        1s    web: recovered: the new instance is ready`
	if got := strings.Join(outcomes[0].Failure.History, "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	if second := outcomes[1]; second.Name != "second, afresh" || second.Failure != nil {
		t.Errorf("got %+v", second)
	}
}
