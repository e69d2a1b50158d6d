package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"rel/internal/agent/control"
)

func init() {
	register(clusters, backupCommand)
	register(clusters, restoreCommand)
}

func backupCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the policy, state and history",
		Long: "Write a backup while everything runs; - is standard output. It holds no keys. " +
			"Only its owner can read the file, and an older one is replaced only by a whole one.",
		Example: "relctl backup /root/rel.backup",
		Args:    arguments(1, 1),
		RunE: func(c *cobra.Command, args []string) error {
			switch {
			case args[0] != "-":
				return a.backUpTo(c.Context(), args[0])
			case a.out.Terminal:
				return misuse("a backup is not for a terminal; give a file, or redirect the output")
			}
			return a.agent().Backup(c.Context(), a.Stdout)
		},
	}
}

func (a *app) backUpTo(ctx context.Context, path string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("cannot write %s: it is no regular file; give another name, or - and redirect the output", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".rel-backup-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := a.agent().Backup(ctx, file); err != nil {
		return err
	}
	if err = errors.Join(file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

func restoreCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the policy, state and history with a backup's",
		Long: "Restore a backup on a host that is in no cluster; - is standard input. A damaged file changes nothing. " +
			"The host starts the tasks that the backup places on a node of its name, so the cluster that made it must be off.",
		Args: arguments(1, 1),
	}
	confirm := a.yesFlag(c)
	return a.changesCluster(c, func(args []string) (changed control.ClusterChanged, err error) {
		backup := a.Stdin
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return changed, fmt.Errorf("cannot restore: %w", err)
			}
			defer file.Close()
			backup = file
		}
		if err := confirm("this replaces the host's policy, state and history, and if the backup's cluster still runs, exclusive tasks may run twice"); err != nil {
			return changed, err
		}
		return a.agent().Restore(c.Context(), backup)
	})
}
