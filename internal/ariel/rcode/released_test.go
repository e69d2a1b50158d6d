package rcode_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
)

// released loads the files that a release's art made, in their directory, from
// the sources beside them. Neither is ever to be changed.
func released(t *testing.T) map[string]*rcode.Program {
	t.Helper()
	programs := map[string]*rcode.Program{}
	for _, file := range must(filepath.Glob("testdata/released/*.rcode")) {
		program, err := rcode.Decode(must(os.ReadFile(file)))
		if err != nil {
			t.Fatalf("%s: %v", file, err)
		}
		programs[strings.TrimSuffix(filepath.Base(file), ".rcode")] = program
	}
	if len(programs) == 0 {
		t.Fatal("there are no released files")
	}
	return programs
}

func TestReleasedFilesMeanTheSame(t *testing.T) {
	programs := released(t)
	t.Chdir("testdata/released")
	for name, then := range programs {
		now, diagnostics := ariel.Compile(must(ariel.ReadSources(name+".ariel")), ariel.Options{Fragment: true, Include: ariel.ReadFile})
		if !reflect.DeepEqual(then, now) {
			t.Errorf("%s.rcode loads as\n%+v\nand its source compiles to\n%+v\n%s", name, then, now, diagnostics.Full())
		}
	}
}

// noteUses records the fields that are not zero as "Type.Field", and strings as "Type=value".
func noteUses(used map[string]bool, v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		noteUses(used, v.Elem())
	case reflect.Slice:
		for i := range v.Len() {
			noteUses(used, v.Index(i))
		}
	case reflect.String:
		used[v.Type().Name()+"="+v.String()] = true
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !value.IsZero() {
				used[v.Type().Name()+"."+field.Name] = true
				noteUses(used, value)
			}
		}
	default:
	}
}

// vocabulary lists the package's stored fields and string constants, as noteUses spells them.
func vocabulary() (words []string) {
	for _, file := range must(filepath.Glob("*.go")) {
		if strings.HasSuffix(file, "_test.go") {
			continue
		}
		var owner string
		for node := range ast.Preorder(must(parser.ParseFile(token.NewFileSet(), file, nil, parser.SkipObjectResolution))) {
			switch node := node.(type) {
			case *ast.TypeSpec:
				owner = node.Name.Name
			case *ast.Field:
				if node.Tag != nil {
					words = append(words, owner+"."+node.Names[0].Name)
				}
			case *ast.ValueSpec:
				if kind, ok := node.Type.(*ast.Ident); ok && node.Names[0].IsExported() && len(node.Values) == 1 {
					if literal, ok := node.Values[0].(*ast.BasicLit); ok && literal.Kind == token.STRING {
						words = append(words, kind.Name+"="+must(strconv.Unquote(literal.Value)))
					}
				}
			}
		}
	}
	return words
}

func TestReleasedFilesCoverTheFormat(t *testing.T) {
	used := map[string]bool{}
	for _, program := range released(t) {
		noteUses(used, reflect.ValueOf(program))
	}
	words := vocabulary()
	if len(words) < 100 {
		t.Fatalf("found only %v", words)
	}
	for _, word := range words {
		if !used[word] {
			t.Errorf("no released file has %s; add a policy that does, and compile it with art", word)
		}
	}
}
