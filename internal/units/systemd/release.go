package systemd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"rel/internal/units/internal/netns"
)

func (t *task) Release(ctx context.Context) error {
	if t.view().released {
		return nil
	}
	if err := t.release(ctx); err != nil {
		return fmt.Errorf("cannot release %s: %w", t.name, err)
	}
	return nil
}

func (t *task) release(ctx context.Context) error {
	var err error
	if t.adopted == "" {
		err = errors.Join(t.Stop(ctx), t.restateCommand(nil))
	} else {
		err = t.handBack(ctx)
	}
	if err != nil {
		return err
	}
	err = errors.Join(t.d.lease.Forget(ctx, t.name), netns.Remove(t.file(linkedNamespace)), netns.Remove(t.file(emptyNamespace)))
	if err != nil {
		return err
	}
	t.edit(func() { t.released = true })
	t.d.forget(t)
	_, err = removeFile(t.standingFile())
	return errors.Join(err, os.RemoveAll(t.file("")))
}

func (t *task) handBack(ctx context.Context) error {
	if err := t.freeze(ctx, false); err != nil {
		return err
	}
	return t.d.removeDropIns(ctx, dropInDir(volatileUnits, t.adopted), dropInDir(lastingUnits, t.adopted))
}

// ReleaseAll releases every task that an agent with this configuration has
// left. No agent may be running. Units go on running with their own settings,
// and commands are stopped.
func ReleaseAll(ctx context.Context, config Config) error {
	d, err := open(ctx, config)
	if err != nil {
		return err
	}
	records, err := d.config.records()
	problems := make([]error, len(records))
	var releases sync.WaitGroup
	for i, r := range records {
		releases.Go(func() {
			t, err := d.track(ctx, r.Name, r.Unit)
			if err == nil {
				err = t.Release(ctx)
			}
			problems[i] = err
		})
	}
	releases.Wait()
	if err = errors.Join(err, errors.Join(problems...)); err == nil {
		// With no task left to kill, this only removes the floating addresses.
		err = errors.Join(d.lease.Extend(ctx, 0), d.lease.Cover(nil))
	}
	return errors.Join(err, d.removeStrayDropIns(ctx), d.Close())
}

// records returns one record for each task.
func (c Config) records() ([]record, error) {
	var paths []string
	dirs, _ := os.ReadDir(c.taskDirs())
	for _, dir := range dirs {
		paths = append(paths, filepath.Join(c.taskDirs(), dir.Name(), recordFile))
	}
	files, _ := os.ReadDir(c.standingDir())
	for _, file := range files {
		paths = append(paths, filepath.Join(c.standingDir(), file.Name()))
	}
	var records []record
	var problems []error
	seen := map[string]bool{}
	for _, path := range paths {
		r, found, err := readRecord(path)
		problems = append(problems, err)
		if found && !seen[r.Name] {
			seen[r.Name], records = true, append(records, r)
		}
	}
	return records, errors.Join(problems...)
}

// removeStrayDropIns is for units whose records are lost.
func (d *driver) removeStrayDropIns(ctx context.Context) error {
	ours := []byte("-" + escapeSpecifiers(d.config.taskDirs()) + "/")
	var dirs []string
	for _, base := range []string{volatileUnits, lastingUnits} {
		paths, _ := filepath.Glob(filepath.Join(dropInDir(base, "*"), dropInFile))
		for _, path := range paths {
			if text, _ := os.ReadFile(path); bytes.Contains(text, ours) {
				dirs = append(dirs, filepath.Dir(path))
			}
		}
	}
	return d.removeDropIns(ctx, dirs...)
}
