package systemd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"rel/internal/units"
)

const (
	recordVersion = 1
	recordFile    = "record.json"
)

// standing is what a unit's record keeps across reboots.
type standing struct {
	Version  int
	Name     string
	Unit     string
	Held     bool
	Isolated bool
}

// record is what the next agent needs to know of a task.
type record struct {
	standing
	units.Status
	Exclusive bool
	// Filtered says that IPAddressDeny cuts the current instance off.
	Filtered bool
	// Latest is the last invocation seen, running or not.
	Latest units.InstanceID
	// Requested and StoppedOutside name the instance that ReL, or somebody
	// else, has asked to stop.
	Requested, StoppedOutside units.InstanceID
}

// mark differs after any observation that the next agent could not repeat.
type mark struct {
	current, latest, requested, stoppedOutside units.InstanceID
	pid                                        int
}

func (r *record) mark() mark {
	return mark{r.Current.ID, r.Latest, r.Requested, r.StoppedOutside, r.Current.PID}
}

func (c Config) taskDirs() string    { return filepath.Join(c.RuntimeDir, "services") }
func (c Config) standingDir() string { return filepath.Join(c.StateDir, "units") }

// file names one of the task's files that last until a reboot.
func (t *task) file(name string) string {
	return filepath.Join(t.d.config.taskDirs(), keyOf(t.name), name)
}

func (t *task) standingFile() string {
	return filepath.Join(t.d.config.standingDir(), keyOf(t.name)+".json")
}

// readRecord reports a record that is missing or damaged as not found: systemd
// still knows what is running.
func readRecord(path string) (r record, found bool, err error) {
	data, _ := os.ReadFile(path)
	if found = json.Unmarshal(data, &r) == nil && r.Name != ""; !found {
		return record{}, false, nil
	}
	if r.Version != recordVersion {
		return record{}, false, fmt.Errorf("%s has version %d, and this ReL reads %d; install the ReL that wrote it, or delete it", path, r.Version, recordVersion)
	}
	return r, true, nil
}

// save is called with the lock held. A failure loses only history.
func (t *task) save() {
	if t.released {
		return
	}
	data, err := json.Marshal(t.record)
	if err == nil {
		_, err = writeFile(t.file(recordFile), data, 0o600, false)
	}
	if err != nil {
		t.d.log.Warn("cannot record a task's state for the next agent", "task", t.name, "error", err)
	}
}

func (t *task) saveStanding(s standing) error {
	data, err := json.Marshal(s)
	if err == nil {
		_, err = writeFile(t.standingFile(), data, 0o600, true)
	}
	return err
}

// writeFile replaces a file atomically, and leaves the disk alone if it is right.
func writeFile(path string, data []byte, mode fs.FileMode, durable bool) (changed bool, err error) {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return false, nil
	}
	err = replace(path, durable, func(temporary string) error {
		if err := os.WriteFile(temporary, data, mode); err != nil || !durable {
			return err
		}
		return syncPath(temporary)
	})
	return err == nil, err
}

func writeSymlink(path, target string, durable bool) error {
	if old, _ := os.Readlink(path); old == target {
		return nil
	}
	return replace(path, durable, func(temporary string) error { return os.Symlink(target, temporary) })
}

func replace(path string, durable bool, create func(temporary string) error) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	temporary := path + ".new"
	_ = os.Remove(temporary) // A crash may have left it.
	err := create(temporary)
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return err
	}
	if durable {
		return syncPath(filepath.Dir(path))
	}
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// removeFile looks first, since a read-only disk refuses to remove even nothing.
func removeFile(path string) (removed bool, err error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	err = os.Remove(path)
	return err == nil, err
}
