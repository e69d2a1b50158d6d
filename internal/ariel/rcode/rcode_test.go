package rcode_test

import (
	"bytes"
	"encoding/json"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

func sample(t testing.TB) *rcode.Program {
	t.Helper()
	sources, err := ariel.ReadSources("testdata/sample.ariel")
	if err != nil {
		t.Fatal(err)
	}
	program, diagnostics := ariel.Compile(sources, ariel.Options{})
	if program == nil {
		t.Fatal(diagnostics.Full())
	}
	return program
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRoundTrip(t *testing.T) {
	file := must(rcode.Encode(sample(t)))
	if !rcode.IsCompiled(file) || rcode.IsCompiled([]byte("TASK a")) {
		t.Error("IsCompiled is wrong")
	}
	if !bytes.Equal(file, must(rcode.Encode(sample(t)))) {
		t.Error("the same program gave different files")
	}
	if got := must(rcode.Decode(file)); !reflect.DeepEqual(got, sample(t)) {
		t.Errorf("got %+v", got)
	}
}

func TestAnyDamageIsNoticed(t *testing.T) {
	file := must(rcode.Encode(sample(t)))
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range [][]byte{flipped, file[:i]} {
			if _, err := rcode.Decode(damaged); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}
}

func TestRefusedFiles(t *testing.T) {
	sealed := func(text string) []byte { return must(rcode.Seal([]byte(text))) }
	newer := sealed("{}")
	newer[9] = 2
	for _, c := range []struct {
		file []byte
		want string
	}{
		{[]byte("TASK a"), "not an r-code file"},
		{newer, "has version 2"},
		{bytes.Replace(sealed(`{"nodes":[]}`), []byte("\r\n"), []byte("\n"), 1), "line ends"},
		{sealed(`{"novel":1}`), "unknown field"},
		{sealed(`{}{}`), "something follows"},
		{sealed(`{"tasks":[{}]}`), "invalid r-code: task 0"},
		{sealed(`{"tasks":[` + strings.Repeat("{},", 2<<20) + `{}]}`), "too large"},
		{sealed("{" + strings.Repeat(" ", 64<<20) + "}"), "too large"},
	} {
		if _, err := rcode.Decode(c.file); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestVerify(t *testing.T) {
	var p *rcode.Program
	var s *rcode.Section
	for _, c := range []struct {
		want  string
		spoil func()
	}{
		{"node time-out", func() { p.NodeTimeout = 1 }},
		{"heartbeat", func() { p.NodeHeartbeat = p.NodeTimeout }},
		{"host name", func() { p.Nodes[0].Name = "N" }},
		{"name is taken", func() { p.Tasks[1].Name = "A" }},
		{`node "x" is not declared`, func() { p.Tasks[0].Node = "x" }},
		{"both a unit and a command", func() { p.Tasks[0].Process.Unit = "a.service" }},
		{"command is empty", func() { p.Tasks[0].Process.Command = nil }},
		{"own unit", func() { p.Tasks[1].Process.Unit = "reld.service" }},
		{"would share", func() { p.Tasks[1].Process.Unit = "each.service" }},
		{"time is out of range", func() { p.Tasks[0].Watchdog.Period = 0 }},
		{"time is out of range", func() { p.Tasks[0].Probes[0].Every = -1 }},
		{"alpha-count", func() { p.Tasks[0].Alpha.Factor = math.NaN() }},
		{"circle", func() { p.Tasks[2].Needs = []rcode.Entity{{Kind: rcode.TaskKind, Name: "a"}} }},
		{`task "A" is not declared`, func() { p.Groups[0].Members[0] = "A" }},
		{"held twice", func() { p.Groups[0].Exclusive = false }},
		{"address of an interface", func() { p.Groups[0].Address = netip.MustParsePrefix("0.0.0.0/0") }},
		{"used as one task", func() { p.Blocks[0].Versions[0].Task = "each" }},
		{"voting algorithm", func() { p.Blocks[0].Algorithm = "" }},
		{`function "" is not declared`, func() { p.Blocks[0].Acceptance = "" }},
		{"name is taken", func() { p.Sections = append(p.Sections, *s) }},
		{"one verdict", func() { s.Code = nil }},
		{"one verdict", func() { s.Code[2].Op = rcode.OpNot }},
		{"index", func() { s.Code[0].Index = -1 }},
		{"index", func() { s.Actions = s.Actions[:1] }},
		{"jump", func() { s.Code[3].Jump = 0 }},
		{"end of its rule", func() { s.Code[len(s.Code)-1].Jump = 0 }},
		{"not left", func() { s.Code = s.Code[:len(s.Code)-1] }},
		{"not used", func() { s.Branches = append(s.Branches, rcode.Branch{}) }},
		{"unknown predicate", func() { s.Atoms[0].Predicate = "happy" }},
		{"unknown comparison", func() { s.Atoms[1].Compare = "" }},
		{"not about a variable", func() { s.Atoms[1].Variable = "A" }},
		{"usable scope", func() { s.Atoms[0].Target = rcode.Target{Scope: rcode.Matched} }},
		{"enclosing guard", func() { s.Actions[0].Target.Atom = 1 }},
		{"enclosing guard", func() { s.Actions[0].Target.Atom = 2 }},
		{"unknown verb", func() { s.Actions[0].Verb = "" }},
		{"cannot be printed", func() { s.Actions[0].Text = "\x1b[2J" }},
		{"number of values", func() { s.Actions[1].Values = nil }},
		{"malformed", func() { s.Actions[1].Values[0] = s.Actions[1].Values[0][1:] }},
		{`function "g" is not declared`, func() { s.Actions[2].Function = "g" }},
	} {
		p = sample(t)
		s = &p.Sections[0]
		c.spoil()
		if err := p.Verify(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// run follows a section as an interpreter that checks nothing would. Each bit of choices decides a guard.
func run(t *testing.T, s rcode.Section, choices uint) {
	var stack []rcode.Atom
	var open []rcode.Branch
	for at := 0; at < len(s.Code); {
		instruction, next := s.Code[at], at+1
		switch instruction.Op {
		case rcode.OpTest:
			stack = append(stack, s.Atoms[instruction.Index])
		case rcode.OpNot:
			_ = stack[len(stack)-1]
		case rcode.OpAnd, rcode.OpOr:
			stack = append(stack[:len(stack)-2], rcode.Atom{})
		case rcode.OpEnter:
			if stack, choices = stack[:len(stack)-1], choices/2; choices%2 == 0 {
				next = instruction.Jump
				break
			}
			fallthrough
		case rcode.OpOtherwise:
			open = append(open, s.Branches[instruction.Index])
		case rcode.OpDo:
			_, _ = open[len(open)-1], s.Atoms[s.Actions[instruction.Index].Target.Atom]
		case rcode.OpLeave:
			open, next = open[:len(open)-1], instruction.Jump
		}
		if next <= at || next > len(s.Code) {
			t.Fatalf("a jump from %d to %d", at, next)
		}
		at = next
	}
	if len(stack)+len(open) > 0 {
		t.Fatalf("left over: %v and %v", stack, open)
	}
}

// FuzzDecode tries its input both as a file and as the text inside one, which gets past the checksum.
func FuzzDecode(f *testing.F) {
	f.Add(must(json.Marshal(sample(f))))
	f.Add(must(rcode.Encode(sample(f))))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, file := range [][]byte{data, must(rcode.Seal(data))} {
			program, err := rcode.Decode(file)
			if err != nil {
				continue
			}
			var listing strings.Builder
			if err := rcode.Disassemble(&listing, program); err != nil || !valid.Printable(strings.ReplaceAll(listing.String(), "\n", "")) {
				t.Fatalf("listed as %q, %v", listing.String(), err)
			}
			for _, section := range program.Sections {
				for choices := range uint(32) {
					run(t, section, choices)
				}
			}
		}
	})
}
