package ariel_test

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
)

var update = flag.Bool("update", false, "rewrite the listings in testdata/programs")

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got: %v\nwant: %v", what, got, want)
	}
}

func readSources(t testing.TB, paths ...string) []ariel.Source {
	t.Helper()
	sources, err := ariel.ReadSources(paths...)
	if err != nil || len(sources) == 0 {
		t.Fatalf("no sources in %v: %v", paths, err)
	}
	return sources
}

func source(text string) ariel.Source { return ariel.Source{Name: "test.ariel", Text: []byte(text)} }

func compile(text string) (*rcode.Program, ariel.Diagnostics) {
	return ariel.Compile([]ariel.Source{source(text)}, ariel.Options{})
}

func mustCompile(t testing.TB, options ariel.Options, sources ...ariel.Source) *rcode.Program {
	t.Helper()
	program, diagnostics := ariel.Compile(sources, options)
	if program == nil {
		t.Fatalf("does not compile:\n%s", diagnostics.Full())
	}
	return program
}

// meaning lists a program without the places of its sections.
func meaning(t testing.TB, program *rcode.Program) string {
	t.Helper()
	var listing strings.Builder
	if err := rcode.Disassemble(&listing, program); err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(listing.String(), "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, "section ") {
			lines[i], _, _ = strings.Cut(line, " at ")
		}
	}
	return strings.Join(lines, "\n")
}

func TestListings(t *testing.T) {
	for _, source := range readSources(t, "testdata/programs") {
		program, diagnostics := ariel.Compile([]ariel.Source{source}, ariel.Options{Include: ariel.ReadFile})
		if len(diagnostics) > 0 {
			t.Fatalf("%s", diagnostics.Full())
		}
		path := strings.TrimSuffix(source.Name, ".ariel") + ".txt"
		if *update {
			if err := os.WriteFile(path, []byte(meaning(t, program)), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		want, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, path, meaning(t, program), string(want))
	}
}

// The listings show only the text of atoms and actions; this checks what the interpreter reads.
func TestOperands(t *testing.T) {
	section := mustCompile(t, ariel.Options{}, source(`
		TASK logs IS EVERY NODE; TASK Api
		IF [ FAULTY TASK logs ] THEN
			IF [ RUNNING api AND ERRT(T*) == probe ] THEN
				ERR 3 N$2 WARN ~1 (x - 2 * 3)
			ELSE
				STOP @
			FI
		FI`)).Sections[0]
	for i := range section.Atoms {
		section.Atoms[i].Text = ""
	}
	for i := range section.Actions {
		section.Actions[i].Text, section.Actions[i].Pos = "", rcode.Position{}
	}
	atoms := []rcode.Atom{
		{Predicate: rcode.Faulty, Target: rcode.Target{Scope: rcode.Named, Kind: rcode.GroupKind, Name: "logs"}},
		{Predicate: rcode.Running, Target: rcode.Target{Scope: rcode.Named, Kind: rcode.TaskKind, Name: "Api"}},
		{Predicate: rcode.LastErrorType, Target: rcode.Target{Scope: rcode.Every, Kind: rcode.TaskKind}, Compare: rcode.Equal, Value: float64(rcode.ProbeError)},
	}
	actions := []rcode.Action{
		{
			Verb: rcode.Warn, ErrorType: 3,
			Target: rcode.Target{Scope: rcode.Unmatched, Atom: 1},
			Other:  rcode.Target{Scope: rcode.Matched, Kind: rcode.NodeKind, Atom: 2},
			Values: []rcode.Expression{{{Variable: "x"}, {Number: 2}, {Number: 3}, {Operator: rcode.Multiply}, {Operator: rcode.Subtract}}},
		},
		{Verb: rcode.Stop, Target: rcode.Target{Scope: rcode.Matched, Atom: 0}},
	}
	if !reflect.DeepEqual(section.Atoms, atoms) || !reflect.DeepEqual(section.Actions, actions) {
		t.Errorf("got atoms %+v\nand actions %+v", section.Atoms, section.Actions)
	}
}

func TestSynonyms(t *testing.T) {
	const prelude = `INCLUDE "h"; NODE 2 = host; TASK 1 = api; TASK 3 = start; GROUP 4 = all IS api END` + "\n"
	guard := func(text string) string { return "IF [ " + text + " ] THEN FI" }
	action := func(text string) string { return "IF [ FAULTY T* OR STOPPED G4 ] THEN " + text + " FI" }
	plain := func(text string) string { return text }
	options := ariel.Options{Include: func(string) ([]byte, error) { return []byte("#define ONE 1\n#define TWO 2"), nil }}
	for _, set := range []struct {
		within    func(string) string
		spellings string
	}{
		{guard, `FAULTY TASK api|faulty task API|FAULTY TASK "api"|FAULTY api|-f T1|-faulty TASK1|F TASK 1|-F T{ONE}|FAULTY TASK{ONE}|FAULTY TASK {ONE}|FAULTY 1`},
		{guard, `PRESENT NODE host|-p N2|P NODE2|PRESENT N{TWO}|PRESENT HOST`},
		{guard, `STOPPED GROUP all|KILLED G4|-k L4|STOPPED LOGICAL 4|STOPPED GROUP4`},
		{guard, `RUNNING T*|ACTIVE TASK *|RUNNING ANY TASK|RUNNING TASK*`},
		{guard, `RESTARTED T1|-r T1`},
		{guard, `REINTEGRATED N2|-rei N2`},
		{guard, `ISOLATED T1|-i T1`},
		{guard, `DEADLOCKED TASK api TASK start|-d T1 T3|DEADLOCKED api, start`},
		{guard, "-f T1 OR -r T1 AND NOT -i T1|(-f T1 OR -r T1) && (!-i T1)|\n-f T1\nOR -r T1 AND\nNOT -i T1\n"},
		{guard, `ERRT(T1) == crash|ERRT (T1) == -1|errt(t1)=="CRASH"|ERRT(T1) == -{ONE}`},
		{action, `STOP @2|STOP @@|STOP @|STOP $$|STOP $2|STOP MATCHED|STOP MATCHED 2|STOP @{TWO}`},
		{action, `STOP ~2|STOP ~~|STOP ~|STOP UNMATCHED|STOP TASK~|STOP UNMATCHED TASKS 2`},
		{action, `STOP N$2|STOP N$$|STOP NODE@|STOP MATCHED NODES`},
		{action, `STOP T1, T3|STOP TASK 1, 3|STOP api; STOP start|STOP TASKS api, start`},
		{action, `SEND 1 T1|SEND {ONE} TO TASK api|SEND 0x1 api|SEND 01 api`},
		{action, `PAUSE 60|PAUSE 60 S|PAUSE 1MIN|PAUSE 60000ms|PAUSE 1 minute`},
		{action, `LET x = a-1*b/2+c|LET X = A MINUS 1 TIMES b DIV 2 PLUS c;|LET x = (a - (1 * VAL(b)) / 2) + c`},
		{plain, `TASK x IS MEMORY 2M, CPU 5%|task x is memory "2048K", cpu "5%"|TASK x IS MEMORY 2 MiB, # why` + "\n\nCPU 5 %"},
		{plain, "GROUP g IS TASK 1, TASK 3 END GROUP|LOGICAL g ARE TASKS 1,3 END|GROUP g IS api, start\nENDLOGICAL"},
		{plain, `DA = KILL|DA = STOP|DEFAULT ACTION IS KILL`},
		{plain, `NODE TIMEOUT 3 S|MIA_RECV_TIMEOUT = 3000000|taiarecv = 3000000`},
	} {
		spellings := strings.Split(set.spellings, "|")
		want := meaning(t, mustCompile(t, options, source(prelude+set.within(spellings[0]))))
		for _, spelling := range spellings[1:] {
			equal(t, spelling, meaning(t, mustCompile(t, options, source(prelude+set.within(spelling)))), want)
		}
	}
}

func TestSectionIdentity(t *testing.T) {
	ids := func(rules string) (ids []string) {
		for _, section := range mustCompile(t, ariel.Options{}, source("TASK a; TASK b\n"+rules)).Sections {
			ids = append(ids, section.ID)
		}
		return ids
	}
	const rule = "IF [ FAULTY a ] THEN IF [ RUNNING b ] THEN STOP a FI; STOP b FI\n"
	equal(t, "after a move", ids("IF [ FAULTY b ] THEN FI\n# note\n" + strings.ToLower(rule))[1], ids(rule)[0])
	different := ids(rule + rule +
		"IF [ FAULTY a ] THEN IF [ RUNNING b ] THEN STOP a; STOP b FI; FI\n" +
		"IF [ FAULTY a ] THEN IF [ RUNNING b ] THEN STOP a FI; KILL b FI\n")
	equal(t, "distinct identities", len(slices.Compact(slices.Sorted(slices.Values(different)))), 4)
	equal(t, "marked as a copy", strings.Count(strings.Join(different, ""), "-"), 1)
}

func TestFilesFormOneProgram(t *testing.T) {
	var asked []string
	options := ariel.Options{Include: func(path string) ([]byte, error) {
		asked = append(asked, path)
		return []byte("#define WEB 7"), nil
	}}
	program := mustCompile(t, options,
		ariel.Source{Name: "10-rules.ariel", Text: []byte("NODE n\nIF [ FAULTY T{WEB} ] THEN STOP @ FI\nINCLUDE \"inc/a.h\"")},
		ariel.Source{Name: "/etc/rel.d/20-web.ariel", Text: []byte(`NODE n; INCLUDE "../b.h"; INCLUDE "/etc/b.h"; TASK {WEB} = web`)})
	equal(t, "headers", fmt.Sprint(asked), "[inc/a.h /etc/b.h]")
	equal(t, "guard", program.Sections[0].Branches[0], rcode.Branch{
		Pos: rcode.Position{File: "10-rules.ariel", Line: 2, Column: 1}, Text: "IF [ FAULTY TASK web ]",
	})
}

func TestFragments(t *testing.T) {
	const rule = "IF [ FAULTY T1 OR FAULTY G2 OR FAULTY N3 ] THEN CALL 4; STOP T1 FI"
	if _, diagnostics := compile(rule); len(diagnostics) != 5 || !diagnostics.HasErrors() {
		t.Errorf("as a deployable policy:\n%s", diagnostics)
	}
	program, diagnostics := ariel.Compile([]ariel.Source{source(rule)}, ariel.Options{Fragment: true})
	if len(diagnostics) != 4 || program == nil || program.Deployable() == nil {
		t.Fatalf("as a fragment:\n%s", diagnostics)
	}
	equal(t, "undeclared", strings.Join(program.Undeclared, ", "), "task 1, group 2, node 3, function 4")
	if program, _ := ariel.Compile([]ariel.Source{source("IF [ FAULTY TASK web ] THEN FI")}, ariel.Options{Fragment: true}); program != nil {
		t.Error("a fragment may leave a name undeclared")
	}
	equal(t, "an empty policy is deployable", mustCompile(t, ariel.Options{}).Deployable(), nil)
}

func largePolicy(tasks, sections int) ariel.Source {
	var text strings.Builder
	for i := range tasks {
		fmt.Fprintf(&text, "TASK task-%d IS NODE host-%d, COMMAND \"/usr/bin/worker --id %d\", USER \"worker\"\n", i, i%100, i)
	}
	for i := range sections {
		fmt.Fprintf(&text, "IF [ FAULTY TASK task-%[1]d ] THEN\n IF [ TRANSIENT TASK task-%[1]d ] THEN\n RESTART @\n ELSE\n STOP @\n START TASK task-%d\n FI\nFI\n", i, i+1)
	}
	return source(text.String())
}

func TestLargePolicy(t *testing.T) {
	program := mustCompile(t, ariel.Options{}, largePolicy(10_000, 1000))
	file, err := rcode.Encode(program)
	if err != nil {
		t.Fatal(err)
	}
	if loaded, err := rcode.Decode(file); err != nil || !reflect.DeepEqual(loaded, program) {
		t.Errorf("the program changed in its file: %v", err)
	}
}

func BenchmarkLargePolicy(b *testing.B) {
	policy := largePolicy(10_000, 1000)
	program := mustCompile(b, ariel.Options{}, policy)
	file, err := rcode.Encode(program)
	if err != nil {
		b.Fatal(err)
	}
	b.Run("compile", func(b *testing.B) {
		for b.Loop() {
			mustCompile(b, ariel.Options{}, policy)
		}
	})
	b.Run("decode", func(b *testing.B) {
		for b.Loop() {
			if _, err := rcode.Decode(file); err != nil {
				b.Fatal(err)
			}
		}
		b.ReportMetric(float64(len(file)), "file-bytes")
	})
}
