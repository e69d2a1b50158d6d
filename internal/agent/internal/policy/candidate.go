package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"rel/internal/agent/internal/policydir"
	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Digest identifies the content of a policy file.
func Digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:12])
}

// isSource tells the files that make up the program from the headers that they include.
func isSource(name string) bool {
	return !strings.Contains(name, "/") && (ariel.IsPolicyFile(name) || ariel.IsCompiledFile(name))
}

// candidate is the cluster's policy with this host's edits.
type candidate struct {
	dir string
	// shared holds the cluster's files, and known the versions of this host's
	// files that are no edits.
	shared map[string][]byte
	known  map[string]supervisor.FileVersion

	files map[string][]byte
	local map[string]supervisor.FileVersion
	// headers lists the paths that were looked for.
	headers     []string
	refused     []string
	busy        bool
	diagnostics ariel.Diagnostics
}

func newCandidate(dir string, shared map[string][]byte, known map[string]supervisor.FileVersion) *candidate {
	c := &candidate{dir: dir, shared: shared, known: known, files: map[string][]byte{}, local: map[string]supervisor.FileVersion{}}
	found, err := policydir.Read(dir)
	if err != nil {
		c.refused = []string{err.Error()}
		return c
	}
	for name, content := range shared {
		_, had := known[name]
		if _, has := found[name]; isSource(name) && (has || !had) {
			c.files[name] = content
		}
	}
	for _, name := range slices.Sorted(maps.Keys(found)) {
		switch file := found[name]; {
		case errors.Is(file.Problem, policydir.ErrBusy):
			c.busy = true
		case file.Problem != nil:
			c.refused = append(c.refused, fmt.Sprintf("%s: %v", name, file.Problem))
		case c.edited(name, file.Data):
			c.files[name] = file.Data
		}
	}
	return c
}

func (c *candidate) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.dir, name)
}

// edited records the version of one of this host's files, and reports whether it is new.
func (c *candidate) edited(name string, content []byte) bool {
	version := supervisor.FileVersion{Digest: Digest(content)}
	if info, err := os.Stat(c.path(name)); err == nil {
		version.Modified = info.ModTime().UnixNano()
	}
	c.local[name] = version
	return version != c.known[name]
}

// include gives the cluster's copy of a header, unless this host has edited its
// own. A copy that it has never been compared with may be stale, and is no edit.
func (c *candidate) include(name string) ([]byte, error) {
	c.headers = append(c.headers, c.path(name))
	content, err := policydir.ReadFile(c.path(name))
	edited := err == nil && c.edited(name, content)
	shared, isShared := c.shared[name]
	_, had := c.known[name]
	if isShared && (err == nil && !edited || !had && (err == nil || errors.Is(err, fs.ErrNotExist))) {
		content, err = shared, nil
	}
	c.busy = c.busy || errors.Is(err, policydir.ErrBusy)
	if err == nil {
		c.files[name] = content
	}
	return content, err
}

// compile returns the r-code file, or nil if the candidate is refused.
func (c *candidate) compile() []byte {
	if len(c.refused) > 0 {
		return nil
	}
	var sources []ariel.Source
	for _, name := range slices.Sorted(maps.Keys(c.files)) {
		sources = append(sources, ariel.Source{Name: name, Text: c.files[name]})
	}
	if compiled, found := ariel.FindCompiled(sources); found {
		if _, err := ariel.LoadCompiled(sources); err != nil {
			c.refused = []string{fmt.Sprintf("%s: %v", compiled.Name, err)}
			return nil
		}
		return compiled.Text
	}
	var program *rcode.Program
	if program, c.diagnostics = ariel.Compile(sources, ariel.Options{Include: c.include}); program == nil {
		for _, d := range c.diagnostics {
			if d.Severity == ariel.Error {
				c.refused = append(c.refused, d.String())
			}
		}
		return nil
	}
	code, err := rcode.Encode(program)
	if err != nil {
		c.refused = []string{err.Error()}
	}
	return code
}
