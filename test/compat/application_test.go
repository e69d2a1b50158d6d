package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"rel/internal/supervisor"
)

func TestApplicationOutsideTheModule(t *testing.T) {
	site := newSite(t)
	manual, err := os.ReadFile("../../docs/applications.md")
	must(t, err)
	goMod := regexp.MustCompile("(?s)```go.mod\n(.*?)```").FindSubmatch(manual)
	if goMod == nil {
		t.Fatal("the manual shows no go.mod")
	}
	checkout, err := filepath.Abs("../..")
	must(t, err)
	must(t, os.Symlink(checkout, site+"/rel"))
	must(t, os.CopyFS(site+"/app", os.DirFS("testdata/application")))
	must(t, os.WriteFile(site+"/app/go.mod", goMod[1], 0o644))

	build := exec.Command("go", "build", "-o", "app")
	build.Dir, build.Env = site+"/app", append(os.Environ(), "GOPROXY=off", "GOWORK=off", "GOMODCACHE="+site+"/no-modules")
	run(t, build)

	alpha := startHost(t, site, "alpha")
	alpha.awaitAgent()
	alpha.deploy("app.ariel", `TASK upper IS COMMAND "tr a-z A-Z"
RETRY TASK "shout & echo"
    VERSION 1 IS TASK upper
END
STABLE offset IS 2 WRITES
`)
	alpha.await("upper", supervisor.TaskRunning)
	app := exec.Command(site + "/app/app")
	app.Env = []string{"REL_SOCKET=" + alpha.socket(), "REL_APP_SOCKET=" + alpha.dir + "/run/app.sock"}
	const want = `call: "HELLO", <nil>
unknown block: true
too large: cannot call shout & echo: a request has at most 1 MiB; send less
unset: true
put: false <nil>
unset: true
put: true <nil>
get: "\x00\xff", <nil>
as a task: true
no agent: true
`
	if got := run(t, app); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}
