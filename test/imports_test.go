package test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// mayImport lists, for each part of the module, the others that its code may use.
var mayImport = map[string][]string{
	"ariel":      nil,
	"notice":     nil,
	"units":      {"notice"},
	"wire":       nil,
	"client":     {"wire"},
	"supervisor": {"ariel", "notice"},
	"agent":      {"supervisor", "ariel", "units", "wire", "notice"},
	"cmd":        {"agent", "supervisor", "ariel", "units", "client"},
	"contrib":    {"agent", "supervisor", "ariel", "client"},
	"testkit":    {"agent", "supervisor"},
	"test":       {"agent", "supervisor", "ariel", "units", "client", "testkit"},
}

// partOf names the part that a path within the module belongs to.
func partOf(file string) string {
	part, _, _ := strings.Cut(strings.TrimPrefix(file, "internal/"), "/")
	return part
}

// A goSource is a Go file of the module that is not a test.
type goSource struct {
	name    string // relative to the module's root
	syntax  *ast.File
	imports []string
}

func parseGoSources(t *testing.T) []goSource {
	t.Helper()
	var sources []goSource
	err := filepath.WalkDir("..", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && file != ".." && (entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return filepath.SkipDir
		case !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go"):
			return nil
		}
		syntax, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		source := goSource{name: strings.TrimPrefix(file, "../"), syntax: syntax}
		for _, spec := range syntax.Imports {
			imported, err := strconv.Unquote(spec.Path.Value)
			if err != nil {
				return err
			}
			source.imports = append(source.imports, imported)
		}
		sources = append(sources, source)
		return nil
	})
	if err != nil || len(sources) == 0 {
		t.Fatalf("found %d Go files: %v", len(sources), err)
	}
	return sources
}

func TestImportsRunOneWay(t *testing.T) {
	for _, source := range parseGoSources(t) {
		from := partOf(source.name)
		allowed, known := mayImport[from]
		if !known {
			t.Errorf("%s: Go code does not belong in %s", source.name, from)
		}
		for _, imported := range source.imports {
			inModule, ok := strings.CutPrefix(imported, "rel/")
			if to := partOf(inModule); ok && to != from && !slices.Contains(allowed, to) {
				t.Errorf("%s imports %s, but %s may use only %v", source.name, imported, from, allowed)
			}
		}
	}
}

// The core must decide the same on every host and in every replay, so nothing
// but events may reach it.
func TestCoreIsPure(t *testing.T) {
	impureTrees := []string{
		"os", "net", "sync", "syscall", "log", "math/rand", "crypto/rand", "github.com/nats-io", "golang.org/x/sys",
		"rel/internal/notice",
	}
	clockFunctions := []string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"}

	core := slices.DeleteFunc(parseGoSources(t), func(s goSource) bool { return path.Dir(s.name) != "internal/supervisor" })
	if len(core) == 0 {
		t.Fatal("found no file of package supervisor")
	}
	for _, source := range core {
		for _, imported := range source.imports {
			impure := slices.ContainsFunc(impureTrees, func(tree string) bool { return strings.HasPrefix(imported+"/", tree+"/") })
			if impure && imported != "net/netip" { // which holds only values
				t.Errorf("%s imports %s", source.name, imported)
			}
		}
		for node := range ast.Preorder(source.syntax) {
			switch node := node.(type) {
			case *ast.GoStmt:
				t.Errorf("%s starts a goroutine", source.name)
			case *ast.SelectorExpr:
				if pkg, ok := node.X.(*ast.Ident); ok && pkg.Name == "time" && slices.Contains(clockFunctions, node.Sel.Name) {
					t.Errorf("%s uses time.%s; time must arrive in events", source.name, node.Sel.Name)
				}
			}
		}
	}
}

// What another module can import is a promise.
func TestOnlyTheClientCanBeImported(t *testing.T) {
	for _, source := range parseGoSources(t) {
		dir := path.Dir(source.name)
		private := source.syntax.Name.Name == "main" || slices.Contains(strings.Split(dir, "/"), "internal")
		// A directory of tests may have a file that holds only its opening comment.
		if !private && dir != "client" && len(source.syntax.Decls) > 0 {
			t.Errorf("%s can be imported by other modules; move it under internal/", source.name)
		}
	}
}

func TestClientNeedsOnlyTheStandardLibrary(t *testing.T) {
	for _, source := range parseGoSources(t) {
		if part := partOf(source.name); part != "client" && part != "wire" {
			continue
		}
		for _, imported := range source.imports {
			if host, _, _ := strings.Cut(imported, "/"); strings.Contains(host, ".") {
				t.Errorf("%s imports %s", source.name, imported)
			}
		}
	}
}
