package control

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"

	"rel/internal/agent/internal/policydir"
	"rel/internal/ariel"
)

// DefaultPolicyDir is where the agent reads its policy unless it is told otherwise.
const DefaultPolicyDir = "/etc/rel.d"

// ReadPolicyDir reads the sources and r-code files of a policy directory as an
// agent of the calling user would, refusing what others could have written.
func ReadPolicyDir(dir string) ([]ariel.Source, error) {
	files, err := policydir.Read(dir)
	var sources []ariel.Source
	for _, name := range slices.Sorted(maps.Keys(files)) {
		sources = append(sources, ariel.Source{Name: filepath.Join(dir, name), Text: files[name].Data})
		err = errors.Join(err, files[name].Problem)
	}
	if err != nil {
		return nil, err
	}
	return sources, nil
}

// ReadPolicyFile reads one file in the same way. It fits ariel.Options.Include.
func ReadPolicyFile(path string) ([]byte, error) { return policydir.ReadFile(path) }
