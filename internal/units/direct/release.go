package direct

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"rel/internal/units"
	"rel/internal/units/internal/netns"
)

// ReleaseAll stops every task that an earlier agent left, and removes all that
// the driver made for it. No agent may be using the same directories.
func ReleaseAll(ctx context.Context, config Config) error {
	d, err := open(config)
	if err != nil {
		return fmt.Errorf("cannot release the tasks: %w", err)
	}
	names := d.recordedNames()
	failures := make([]error, len(names))
	var releases sync.WaitGroup
	for i, name := range names {
		releases.Go(func() {
			t, err := d.attach(units.Spec{Name: name})
			if err == nil {
				err = t.Release(ctx)
			}
			failures[i] = err
		})
	}
	releases.Wait()
	problems := []error{errors.Join(failures...)}
	if d.tree != nil {
		// This takes the tasks whose records are lost.
		problems = append(problems, d.tree.Kill(), d.tree.WaitEmpty(ctx), d.tree.Remove())
	}
	namespaces, _ := os.ReadDir(d.runtimePath("netns"))
	for _, namespace := range namespaces {
		problems = append(problems, netns.Remove(filepath.Join(d.runtimePath("netns"), namespace.Name())))
	}
	if err := errors.Join(append(problems, d.lease.Extend(ctx, 0), d.Close())...); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(d.runtimePath("")), os.RemoveAll(d.statePath("")))
}

func (d *driver) recordedNames() []string {
	var names []string
	seen := map[string]bool{}
	for _, dir := range []string{d.runtimePath("tasks"), d.statePath("tasks")} {
		files, _ := os.ReadDir(dir)
		for _, file := range files {
			known, _ := newRecordFile[taskRecord](d, filepath.Join("tasks", file.Name())).load()
			if known.Name != "" && !seen[known.Name] {
				seen[known.Name] = true
				names = append(names, known.Name)
			}
		}
	}
	return names
}

func (t *task) Release(ctx context.Context) error {
	if t.released {
		return nil
	}
	if err := t.Stop(ctx); err != nil {
		return err
	}
	if err := errors.Join(t.driver.lease.Forget(ctx, t.name), netns.Remove(t.namespacePath()), netns.Remove(t.emptyNamespacePath())); err != nil {
		return t.failure("release", err)
	}
	t.close()
	t.released = true
	t.driver.forget(t)
	// On a read-only disk the files stay, but they describe a task that is stopped.
	for _, path := range []string{t.logPath(), t.socketPath(), t.file.runtime, t.file.state} {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.driver.Logger.Warn("cannot remove a file of a released task", "task", t.name, "error", err)
		}
	}
	return nil
}
