package backbone

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/snapshots"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	stateFormat   disk.Format = "rel-membership 1\n"
	maxState                  = 4 << 20
	stagingPrefix             = "restore-"
	keepAside                 = 3
)

// state is who this host is and what it belongs to. Replacing it is the commit point of
// every step: whatever else is on disk is made to match afterwards.
type state struct {
	Node         string        `json:"node"`
	Roster       roster.Roster `json:"roster"`
	Key          trust.Key     `json:"key,omitempty"`
	Certificate  []byte        `json:"certificate,omitempty"`
	AuthorityKey trust.Key     `json:"authority_key,omitempty"` // on voters only
}

func newLineage(afterVersion uint64) roster.Roster {
	return roster.Roster{Lineage: strings.ToLower(rand.Text()), Version: afterVersion + 1, Generation: 1}
}

// layout names the files under the backbone's directory.
type layout string

func (l layout) states() []string {
	return []string{filepath.Join(string(l), "membership"), filepath.Join(string(l), "membership.copy")}
}
func (l layout) logs() string                 { return filepath.Join(string(l), "log") }
func (l layout) lineage(id string) string     { return filepath.Join(l.logs(), id) }
func (l layout) endMark(id string) string     { return filepath.Join(l.lineage(id), "end") }
func (l layout) clusterMark(id string) string { return filepath.Join(l.lineage(id), "clustered") }
func (l layout) snapshots(id string) snapshots.Dir {
	return snapshots.Dir(filepath.Join(l.lineage(id), "snapshots"))
}
func (l layout) generation(r roster.Roster) string {
	return filepath.Join(l.lineage(r.Lineage), strconv.FormatUint(r.Generation, 10))
}
func (l layout) store(r roster.Roster) string   { return filepath.Join(l.generation(r), "store") }
func (l layout) history(r roster.Roster) string { return filepath.Join(l.generation(r), "history") }

// generations lists a lineage's generations on disk, oldest first.
func (l layout) generations(id string) []uint64 {
	entries, _ := os.ReadDir(l.lineage(id))
	var numbers []uint64
	for _, entry := range entries {
		if n, err := strconv.ParseUint(entry.Name(), 10, 64); err == nil {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers
}

func (l layout) loadState() (s state, found bool, err error) {
	for _, path := range l.states() {
		payload, err := stateFormat.Load(path, maxState)
		if errors.Is(err, disk.ErrVersion) || errors.Is(err, os.ErrPermission) {
			return state{}, false, fmt.Errorf("cannot read %s: %w", path, err)
		}
		if err == nil && json.Unmarshal(payload, &s) == nil {
			return s, true, nil
		}
	}
	return state{Roster: l.guessRoster()}, false, nil
}

// guessRoster stands in for lost state files. A lone host takes up the log that it finds. A former
// member stays cut off rather than turn into a lone host that would run the cluster's tasks.
func (l layout) guessRoster() roster.Roster {
	r := newLineage(0)
	entries, _ := os.ReadDir(l.logs())
	for _, entry := range entries {
		r.Lineage = entry.Name()
		if numbers := l.generations(r.Lineage); len(numbers) > 0 {
			r.Generation, r.Formed = numbers[len(numbers)-1], true
		}
		if r.Clustered = exists(l.clusterMark(r.Lineage)); r.Clustered {
			break
		}
	}
	return r
}

func (l layout) saveState(s state) error {
	payload, err := json.Marshal(s)
	if err != nil {
		return err
	}
	paths := l.states()
	if err := stateFormat.Save(paths[0], payload); err != nil {
		return err
	}
	// The step is committed now. A copy that could not be updated must not outlive it.
	if stateFormat.Save(paths[1], payload) != nil {
		_ = os.Remove(paths[1])
	}
	if mark := l.clusterMark(s.Roster.Lineage); s.Roster.Clustered && !exists(mark) {
		_ = stateFormat.Save(mark, nil) // matters only if both files above are lost
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// tidy sets other lineages aside, and deletes older generations once the current one has formed.
func (l layout) tidy(r roster.Roster) error {
	var err error
	entries, _ := os.ReadDir(l.logs())
	for _, entry := range entries {
		if entry.Name() != r.Lineage {
			err = errors.Join(err, l.setAside(l.lineage(entry.Name())))
		}
	}
	for _, n := range l.generations(r.Lineage) {
		if r.Formed && n < r.Generation {
			err = errors.Join(err, os.RemoveAll(l.generation(roster.Roster{Lineage: r.Lineage, Generation: n})))
		}
	}
	return err
}

// dropStaging deletes what an interrupted restore left.
func (l layout) dropStaging() {
	entries, _ := os.ReadDir(string(l))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), stagingPrefix) {
			_ = os.RemoveAll(filepath.Join(string(l), entry.Name()))
		}
	}
}

// setAside moves a directory out of use, and keeps only the newest few such.
func (l layout) setAside(path string) error {
	aside := filepath.Join(string(l), "aside")
	if err := disk.MakeDir(aside); err != nil {
		return err
	}
	entries, err := os.ReadDir(aside)
	for _, entry := range entries[:max(0, len(entries)+1-keepAside)] {
		err = errors.Join(err, os.RemoveAll(filepath.Join(aside, entry.Name())))
	}
	name := time.Now().UTC().Format("20060102T150405.000000-") + filepath.Base(path)
	return errors.Join(err, os.Rename(path, filepath.Join(aside, name)))
}

// current returns the state, and the tail of its lineage.
func (b *Backbone) current() (state, *tail) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.state, b.tail
}

func (b *Backbone) roster() roster.Roster {
	s, _ := b.current()
	return s.Roster
}

// commit changes the state on disk, then in memory.
func (b *Backbone) commit(change func(*state) error) error {
	b.saving.Lock()
	defer b.saving.Unlock()
	next, _ := b.current()
	if err := cmp.Or(context.Cause(b.ctx), change(&next)); err != nil {
		return err
	}
	if err := b.files.saveState(next); err != nil {
		return err
	}
	b.mu.Lock()
	b.savedVersion = next.Roster.Version
	if held := b.state.Roster; held.Lineage != next.Roster.Lineage {
		b.tail.cancel(ErrNewLineage)
		b.network.peers.Store(nil) // their links end with the tail
		b.tail = newTail(b.ctx, next.Roster.Lineage)
	} else if held.Version > next.Roster.Version {
		next.Roster = held // learnt while the disk was busy
	}
	b.state = next
	b.mu.Unlock()
	b.rosterChanged()
	return nil
}

// save writes the state if the disk is behind or a file has gone.
func (b *Backbone) save() error {
	b.mu.Lock()
	saved := b.savedVersion == b.state.Roster.Version
	b.mu.Unlock()
	if paths := b.files.states(); saved && exists(paths[0]) && exists(paths[1]) {
		return nil
	}
	return b.commit(func(*state) error { return nil })
}
