package client_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"rel/client"
	"rel/internal/wire"
)

// loadClient reads the package as a program that imports it sees it.
func loadClient(t *testing.T) *types.Package {
	t.Helper()
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.Command("go", "list", "-export", "-f", "{{.Export}}", path).Output()
		if err != nil {
			return nil, fmt.Errorf("cannot compile %s: %w", path, err)
		}
		return os.Open(strings.TrimSpace(string(file)))
	}).Import("rel/client")
	if err != nil {
		t.Fatal(err)
	}
	return pkg
}

// describe gives a line for each exported name, field and method.
func describe(pkg *types.Package) (lines []string) {
	relative := types.RelativeTo(pkg)
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch object := object.(type) {
		case *types.Const:
			lines = append(lines, types.ObjectString(object, relative)+" = "+object.Val().ExactString())
		case *types.TypeName:
			lines = append(lines, describeType(object, relative)...)
		default:
			lines = append(lines, types.ObjectString(object, relative))
		}
	}
	return lines
}

func describeType(name *types.TypeName, relative types.Qualifier) []string {
	lines := []string{types.ObjectString(name, relative)}
	if fields, ok := name.Type().Underlying().(*types.Struct); ok && !name.IsAlias() {
		lines[0] = "type " + name.Name() + " struct"
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				line := fmt.Sprintf("field %s.%s %s %s", name.Name(), field.Name(), types.TypeString(field.Type(), relative), fields.Tag(i))
				lines = append(lines, strings.TrimSpace(line))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(name.Type())).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, types.ObjectString(method.Obj(), relative))
		}
	}
	return lines
}

func TestAPIIsAsPromised(t *testing.T) {
	const listing = "testdata/api.txt"
	text, err := os.ReadFile(listing)
	if err != nil {
		t.Fatal(err)
	}
	promised, exported := strings.Split(strings.TrimSpace(string(text)), "\n"), describe(loadClient(t))
	for _, line := range promised {
		if !slices.Contains(exported, line) {
			t.Errorf("applications rely on this, and it is gone or changed:\n%s", line)
		}
	}
	for _, line := range exported {
		if strings.Contains(line, "rel/internal/") {
			t.Errorf("this shows a type of a private package:\n%s", line)
		} else if !slices.Contains(promised, line) {
			t.Errorf("if this is to be kept for ever, add it to %s:\n%s", listing, line)
		}
	}
}

func TestMaxPayloadIsTheProtocols(t *testing.T) {
	if client.MaxPayload != wire.MaxPayload {
		t.Errorf("the client says %d, and the protocol %d", client.MaxPayload, wire.MaxPayload)
	}
}
