// Package ariel compiles and formats policies written in Ariel, ReL's recovery language.
//
// Each stage is a package under internal: charset decodes a file, syntax parses
// it, header reads the constants that it includes, resolve binds the names of
// all files, compile turns the rules into r-code, and lint warns of likely
// mistakes. All of them report to one list, so that a run shows several errors.
package ariel

import (
	"errors"
	"fmt"
	"path/filepath"

	"rel/internal/ariel/internal/charset"
	"rel/internal/ariel/internal/compile"
	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/format"
	"rel/internal/ariel/internal/header"
	"rel/internal/ariel/internal/lint"
	"rel/internal/ariel/internal/resolve"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// Source is one file of a policy, in any of the accepted encodings.
type Source struct {
	// Name is what positions carry, and what INCLUDE is relative to.
	Name string
	Text []byte
}

// Options adjust a compilation. The zero value is for a deployable policy without headers.
type Options struct {
	// Fragment makes an undeclared numbered entity a warning instead of an error.
	Fragment bool
	// Include reads a header. The path has been joined to the directory of
	// the including source's name, unless it is absolute. ReadFile fits.
	Include func(path string) ([]byte, error)
	// Host, if set, is asked about units, executables and users, for warnings.
	Host Host
}

// Host looks up what a policy expects to find, with the methods
// HasUnit(node, unit), HasExecutable(node, program) and HasUser(node, user).
// The node is "" if it may be any. A Host answers true when it cannot tell.
type Host = lint.Host

// Diagnostic is an error or a warning, with its position and perhaps a
// suggestion. String gives it on one line, and Full with the source and a caret.
type Diagnostic = diag.Diagnostic

// Diagnostics are those of one run, in source order. HasErrors and Err tell
// whether the run failed; String and Full print them all.
type Diagnostics = diag.List

// Severity says whether a diagnostic stops the compilation.
type Severity = diag.Severity

// The severities.
const (
	Error   = diag.Error
	Warning = diag.Warning
)

// Compile translates the sources, in the order given, into one verified
// program. The program is nil if any of the diagnostics is an error.
func Compile(sources []Source, o Options) (*rcode.Program, Diagnostics) {
	l := loader{report: new(diag.Reporter)}
	if len(sources) > valid.MaxFiles {
		l.report.Error(rcode.Position{}, errTooManyFiles.Error(), "")
		return nil, l.report.List()
	}
	var files []*syntax.File
	for _, source := range sources {
		if file := l.parse(source); file != nil {
			files = append(files, file)
		}
	}
	constants := l.readHeaders(files, o.Include)
	scope := resolve.Declarations(resolve.Input{Files: files, Constants: constants, Fragment: o.Fragment, Incomplete: l.incomplete}, l.report)
	program := scope.Program
	program.Sections = compile.Sections(files, scope, l.report)
	if !l.report.Failed() {
		scope.BindVersions()
	}
	if l.report.Failed() {
		return nil, l.report.List()
	}
	if err := program.Verify(); err != nil {
		l.report.Error(rcode.Position{}, err.Error(), "this is a fault in the compiler; please report it")
		return nil, l.report.List()
	}
	lint.Program(program, o.Host, l.report)
	return program, l.report.List()
}

// Format lays a source out in the standard way, in UTF-8, keeping its comments
// and its meaning. It returns nil, and why, if the source has syntax errors.
func Format(source Source) ([]byte, Diagnostics) {
	l := loader{report: new(diag.Reporter)}
	file := l.parse(source)
	if l.report.Failed() {
		return nil, l.report.List()
	}
	return format.File(file), nil
}

// loader decodes sources and headers, within the limits on their size.
type loader struct {
	report *diag.Reporter
	bytes  int
	// incomplete is set once a file has been left out.
	incomplete bool
}

func (l *loader) decode(data []byte) (string, error) {
	if len(data) > valid.MaxFileBytes {
		return "", errFileTooLarge
	}
	if l.bytes += len(data); l.bytes > valid.MaxPolicyBytes {
		return "", errPolicyTooLarge
	}
	if rcode.IsCompiled(data) {
		return "", errors.New("the file is compiled r-code, not source text")
	}
	text, err := charset.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%w; save it as UTF-8", err)
	}
	return text, nil
}

func (l *loader) parse(source Source) *syntax.File {
	text, err := l.decode(source.Text)
	l.report.AddSource(source.Name, text)
	if err != nil {
		l.report.Error(rcode.Position{File: source.Name}, err.Error(), "")
		l.incomplete = true
		return nil
	}
	return syntax.Parse(source.Name, text, l.report)
}

// readHeaders reads each included header once. Its constants hold in all files.
func (l *loader) readHeaders(files []*syntax.File, read func(string) ([]byte, error)) *header.Table {
	table, seen := new(header.Table), map[string]bool{}
	for _, file := range files {
		for _, include := range file.Includes {
			path := filepath.Clean(include.Value)
			if !filepath.IsAbs(path) {
				path = filepath.Join(filepath.Dir(file.Name), path)
			}
			if seen[path] {
				continue
			}
			seen[path] = true
			text, err := l.readHeader(path, len(seen), read)
			if err != nil {
				l.report.Error(include.Pos, fmt.Sprintf("cannot include %s: %v", path, withoutPath(err)), "")
				l.incomplete = true
			}
			table.Read(path, text)
		}
	}
	return table
}

func (l *loader) readHeader(path string, count int, read func(string) ([]byte, error)) (string, error) {
	switch {
	case read == nil:
		return "", errors.New("headers cannot be read here")
	case count > valid.MaxIncludes:
		return "", fmt.Errorf("a policy includes at most %d headers", valid.MaxIncludes)
	}
	data, err := read(path)
	if err != nil {
		return "", err
	}
	return l.decode(data)
}
