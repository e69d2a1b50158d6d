package ariel

import (
	"errors"
	"slices"
	"strings"

	"rel/internal/ariel/rcode"
)

// IsCompiledFile reports whether a file of this name is meant to hold r-code.
func IsCompiledFile(name string) bool { return strings.HasSuffix(name, ".rcode") }

// FindCompiled gives the first of a policy's files that is meant to hold r-code.
func FindCompiled(sources []Source) (Source, bool) {
	i := slices.IndexFunc(sources, func(s Source) bool { return IsCompiledFile(s.Name) })
	if i < 0 {
		return Source{}, false
	}
	return sources[i], true
}

// LoadCompiled loads a policy that is one r-code file, if it can be deployed.
func LoadCompiled(sources []Source) (*rcode.Program, error) {
	if len(sources) != 1 {
		return nil, errors.New("a compiled file is a whole policy; remove it, or the other policy files")
	}
	program, err := rcode.Decode(sources[0].Text)
	if err != nil {
		return nil, err
	}
	return program, program.Deployable()
}
