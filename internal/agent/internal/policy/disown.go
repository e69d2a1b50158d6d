package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// disownedName is an empty file in the state directory. It is there from when a
// host sets out to leave its cluster until a log has recorded its policy files.
const disownedName = "policy-disowned"

// Disown keeps the files that are in the directory now from becoming the policy
// of this host's next log, even if that has none. It outlasts a crash.
func (p *Publisher) Disown() error {
	err := os.WriteFile(p.disownedPath, nil, 0o600)
	if err == nil {
		err = syncDir(filepath.Dir(p.disownedPath))
	}
	if err != nil {
		return fmt.Errorf("%w; free space in the state directory", err)
	}
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func isDisowned(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// endDisowning is called once the view has recorded the files. If the mark
// cannot go yet, the next start ignores some edits, which status then shows.
func (p *Publisher) endDisowning() {
	if p.disowned && p.ledger.Health().Unstored == 0 {
		_ = os.Remove(p.disownedPath)
	}
	p.disowned = false
}
