package systemd

import (
	"encoding/json"
	"fmt"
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
