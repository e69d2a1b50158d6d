package store

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"rel/internal/supervisor/backbone/internal/disk"
)

const blockSuffix = ".blk"

// blocks lists the numbers of the files in which the server keeps the log's entries.
func blocks(dir string) []int64 {
	entries, _ := os.ReadDir(blockDir(dir)) // unreadable counts as deleted
	var numbers []int64
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), blockSuffix); ok {
			if n, err := strconv.ParseInt(name, 10, 64); err == nil {
				numbers = append(numbers, n)
			}
		}
	}
	return numbers
}

// Salvage opens, at config.Dir, an unreplicated copy of whatever entries are left in the closed store at from.
// It needs neither that store's peers nor its metadata, and leaves it untouched.
func Salvage(ctx context.Context, from string, config Config) (*Store, error) {
	if err := os.RemoveAll(config.Dir); err != nil {
		return nil, err
	}
	config.Peers, config.Base, config.Faulted = nil, 0, nil
	empty, err := Open(config)
	if err != nil {
		return nil, err
	}
	err = empty.Create(ctx)
	empty.Close()
	if err = errors.Join(err, os.RemoveAll(blockDir(config.Dir))); err != nil {
		return nil, err
	}
	for _, n := range blocks(from) {
		name := strconv.FormatInt(n, 10) + blockSuffix
		block, err := os.Open(filepath.Join(blockDir(from), name))
		if err != nil {
			continue
		}
		err = disk.Replace(filepath.Join(blockDir(config.Dir), name), func(w io.Writer) error {
			_, err := io.Copy(w, block)
			return err
		})
		if err = errors.Join(err, block.Close()); err != nil {
			return nil, err
		}
	}
	return Open(config)
}
