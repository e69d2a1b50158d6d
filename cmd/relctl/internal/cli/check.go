package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/agent/control"
	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
)

func init() { register(policies, checkCommand) }

// checked is the result of a check, as JSON gives it.
type checked struct {
	OK          bool              `json:"ok"`
	Diagnostics ariel.Diagnostics `json:"diagnostics"`
}

func checkCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "check [PATH...]",
		Short: "Find mistakes in a policy",
		Long: `Compile files and directories as one policy, or verify one compiled .rcode file. Without a path, check the policy directory. No agent is needed, and nothing changes.

Errors are what the agent would reject, and make the exit status 1. In the policy directory, they include a file that others could write. ` +
			`Warnings are likely mistakes: a spare that nothing starts, a branch that cannot be reached, a unit, program or user that this machine lacks, and a node name that no host has.`,
		Example: "relctl check\nrelctl check new.ariel /etc/rel.d",
		Args:    arguments(0, unlimited),
	}
	asJSON := jsonFlag(c)
	strict := c.Flags().Bool("strict", false, "fail on warnings too")
	policyDir := c.Flags().String("policy-dir", control.DefaultPolicyDir, "take `DIR` as the policy directory")
	c.RunE = func(c *cobra.Command, paths []string) error {
		if len(paths) == 0 {
			paths = []string{*policyDir}
		}
		program, diagnostics := checkPolicy(paths, *policyDir, a.thisMachine(c.Context()))
		result := checked{program != nil && (!*strict || len(diagnostics) == 0), append(ariel.Diagnostics{}, diagnostics...)}
		var err error
		if *asJSON {
			err = printJSON(a, result)
		} else {
			a.notes.Lines(diagnostics.Full())
			if result.OK {
				a.out.Linef("The policy is valid: %s, %s, %s.",
					report.Count(len(program.Tasks), "task"), report.Count(len(program.Sections), "rule"), report.Count(len(diagnostics), "warning"))
			}
		}
		if !result.OK {
			return errReported
		}
		return err
	}
	return c
}

// checkPolicy gives no program if there are errors.
func checkPolicy(paths []string, policyDir string, host machine) (*rcode.Program, ariel.Diagnostics) {
	sources, err := readPolicy(paths, policyDir)
	if err != nil {
		return nil, asDiagnostics(err)
	}
	var program *rcode.Program
	var diagnostics ariel.Diagnostics
	if compiled, found := ariel.FindCompiled(sources); found {
		if program, err = ariel.LoadCompiled(sources); err != nil {
			return nil, ariel.Diagnostics{{Severity: ariel.Error, Pos: rcode.Position{File: compiled.Name}, Message: err.Error()}}
		}
	} else {
		include := ariel.ReadFile
		if !slices.ContainsFunc(sources, func(s ariel.Source) bool { return !sameFile(filepath.Dir(s.Name), policyDir) }) {
			include = control.ReadPolicyFile
		}
		program, diagnostics = ariel.Compile(sources, ariel.Options{Include: include, Host: host})
	}
	if program != nil {
		diagnostics = append(diagnostics, host.unknownNodes(program)...)
	}
	return program, diagnostics
}

func asDiagnostics(err error) (all ariel.Diagnostics) {
	for _, one := range leaves(err) {
		all = append(all, ariel.Diagnostic{Severity: ariel.Error, Message: one.Error()})
	}
	return all
}

func sameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return a == b || errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// readPolicy reads each file once, and those of the policy directory as the agent does.
func readPolicy(paths []string, policyDir string) (sources []ariel.Source, err error) {
	seen := map[string]bool{}
	for _, path := range paths {
		found, readErr := readPath(path, policyDir)
		err = errors.Join(err, readErr)
		for _, source := range found {
			if name, _ := filepath.Abs(source.Name); !seen[name] {
				seen[name], sources = true, append(sources, source)
			}
			if sameFile(filepath.Dir(source.Name), control.DefaultPolicyDir) {
				err = errors.Join(err, checkRootOwns(source.Name))
			}
		}
	}
	return sources, err
}

func readPath(path, policyDir string) ([]ariel.Source, error) {
	info, err := os.Stat(path)
	isDir := err == nil && info.IsDir()
	switch {
	case sameFile(path, policyDir):
		return control.ReadPolicyDir(path)
	case !isDir && sameFile(filepath.Dir(path), policyDir):
		text, err := control.ReadPolicyFile(path)
		return []ariel.Source{{Name: path, Text: text}}, err
	case !isDir:
		return ariel.ReadSources(path)
	}
	paths := []string{path}
	entries, _ := os.ReadDir(path) // ReadSources reports the error.
	for _, entry := range entries {
		if stem, compiled := strings.CutSuffix(entry.Name(), ".rcode"); compiled && ariel.IsPolicyFile(stem+".ariel") {
			paths = append(paths, filepath.Join(path, entry.Name()))
		}
	}
	sources, err := ariel.ReadSources(paths...)
	if err == nil && len(sources) == 0 {
		err = fmt.Errorf("%s has no policy files; their names end in .ariel", path)
	}
	return sources, err
}

// checkRootOwns finds the caller's own files, which an agent of the same user
// would trust, and the system's agent does not.
func checkRootOwns(path string) error {
	if info, err := os.Stat(path); err == nil && os.Geteuid() != 0 && int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() {
		return fmt.Errorf("cannot use %s: the agent takes only root's files; give it to root with chown", path)
	}
	return nil
}
