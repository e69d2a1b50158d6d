package features

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"rel/internal/testkit/testhost"
)

var (
	tutorialBlock = regexp.MustCompile("(?ms)^```(ariel|console)\n(.*?)^```$")
	// Commands that only look are repeated until they show what the page shows.
	onlyLooks = regexp.MustCompile(`^(relctl (status|events)|curl) ?`)
	// Times, PIDs and scores differ from run to run, and columns with them.
	varying = regexp.MustCompile(`\d[\d.:hms-]*`)
)

// shows reports whether output has the lines of want, in order.
func shows(output, want string) bool {
	steady := func(text string) string {
		return strings.Join(strings.Fields(varying.ReplaceAllString(text, "0")), " ")
	}
	rest := steady(output)
	for line := range strings.Lines(want) {
		var found bool
		if _, rest, found = strings.Cut(rest, steady(line)); !found {
			return false
		}
	}
	return true
}

func TestTutorial(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/tutorial.md")
	if err != nil {
		t.Fatal(err)
	}
	h := testhost.NewLab(t).Boot("alpha")
	h.MustRun("systemctl", "enable", "--now", "nginx")
	h.Install()
	for _, block := range tutorialBlock.FindAllStringSubmatch(string(page), -1) {
		if block[1] == "ariel" {
			h.WriteFile("/etc/rel.d/web.ariel", block[2])
			continue
		}
		for _, step := range strings.Split("\n"+block[2], "\n# ")[1:] {
			command, want, _ := strings.Cut(step, "\n")
			if strings.HasPrefix(command, "kill -KILL") {
				// No reader is quick enough to meet the back-off for an instance under a second old.
				h.WaitFor(`[ "$(ps -o etimes= -p "$(cat /run/nginx.pid)")" -ge 2 ]`)
			}
			run := func() error {
				result := h.Run("sh", "-c", "exec 2>&1;"+command)
				if result.Err == nil && !shows(result.Stdout, want) {
					return fmt.Errorf("%s prints\n%s\nand the page shows\n%s", command, result.Stdout, want)
				}
				return result.Err
			}
			if onlyLooks.MatchString(command) {
				testhost.Eventually(t, command, run)
			} else if err := run(); err != nil {
				t.Fatal(err)
			}
		}
	}
	if killed := h.Sh("relctl events -n 1000 | grep -c SIGKILL"); killed != "2" {
		t.Errorf("the tutorial has crashed nginx %s times; are its blocks still found?", killed)
	}
}
