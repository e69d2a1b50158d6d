package launch

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const getent = `#!/bin/sh
case $3 in
far | 5000) echo 'far:*:5000:6000:Far Away:/home/far:/bin/sh' ;;
5001) exit 1 ;;
*) exit 2 ;;
esac
`

func describe(t *testing.T, name string) string {
	found, err := FindUser(t.Context(), name)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(found.Credential.Uid, found.Credential.Gid, found.Credential.Groups, found.Env)
}

func TestFindUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root gets another user's credential")
	}
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	if got := describe(t, "4242"); got != "4242 4242 [] []" {
		t.Errorf("without getent, 4242 is %s", got)
	}
	for name, script := range map[string]string{"getent": getent, "id": "#!/bin/sh\necho 6000 7000\n"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(script), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{
		"nobody": "65534 65534 [65534] [USER=nobody LOGNAME=nobody HOME=",
		"65534":  "65534 65534 [65534] [USER=nobody LOGNAME=nobody HOME=",
		"far":    "5000 6000 [6000 7000] [USER=far LOGNAME=far HOME=/home/far]",
		"5000":   "5000 6000 [6000 7000] [USER=far LOGNAME=far HOME=/home/far]",
		"4242":   "4242 4242 [] []",
		"absent": `its USER "absent" is unknown`,
		// A number must not be given another group because the name service is down.
		"5001": `cannot look up USER "5001": getent: exit status 1`,
	} {
		if got := describe(t, name); !strings.HasPrefix(got, want) {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}
