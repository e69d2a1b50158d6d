package backbone

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

const patience = 40 * time.Second

func deadline(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for limit := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func start(t testing.TB, config Config) *Backbone {
	t.Helper()
	if config.Dir == "" {
		config.Dir = t.TempDir()
	}
	if config.Node == "" {
		config.Node = "solo"
	}
	config.Logger = testLogger(config.Node)
	b, err := Open(deadline(t), config)
	must(t, err)
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func restart(t testing.TB, b *Backbone) *Backbone {
	t.Helper()
	must(t, b.Close())
	return start(t, b.config)
}

// write appends n records and returns them as a reader must see them.
func write(t testing.TB, b *Backbone, n int) []Record {
	t.Helper()
	var records []Record
	for i := range n {
		data := fmt.Appendf(nil, "%s %d %d", b.config.Node, i, time.Now().UnixNano())
		position, err := b.Append(deadline(t), data)
		must(t, err)
		records = append(records, Record{Position: position, Node: b.config.Node, Voter: b.roster().Votes(b.config.Node), Data: data})
	}
	return records
}

// collect follows the log from after to through.
func collect(t testing.TB, b *Backbone, after, through Position) ([]Record, error) {
	ctx, cancel := context.WithCancel(deadline(t))
	defer cancel()
	var records []Record
	err := b.Follow(ctx, after, func(next []Record) {
		for _, r := range next {
			if records = append(records, r); r.Position >= through {
				cancel()
				return
			}
		}
	})
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	return records, err
}

// expectLog checks that b reads an unbroken log with each wanted record in its place.
func expectLog(t testing.TB, b *Backbone, want []Record) {
	t.Helper()
	after := want[0].Position - 1
	got, err := collect(t, b, after, want[len(want)-1].Position)
	if err != nil {
		t.Fatalf("%s read %d records, then: %v; health %v", b.config.Node, len(got), err, b.Health())
	}
	for i, r := range got {
		if r.Position != after+Position(i)+1 {
			t.Fatalf("%s read position %d in place of %d", b.config.Node, r.Position, after+Position(i)+1)
		}
	}
	for _, w := range want {
		if g := got[w.Position-after-1]; g.Node != w.Node || g.Voter != w.Voter || string(g.Data) != string(w.Data) {
			t.Fatalf("%s read %d as %s %v %.40q, want %s %v %.40q", b.config.Node, w.Position, g.Node, g.Voter, g.Data, w.Node, w.Voter, w.Data)
		}
	}
}

func has(b *Backbone, code ProblemCode) bool {
	return slices.ContainsFunc(b.Health(), func(p Problem) bool { return p.Code == code })
}
