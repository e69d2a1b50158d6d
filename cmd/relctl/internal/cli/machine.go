package cli

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// machine answers the compiler's questions about this host, and says yes about others.
type machine struct {
	node string
	// hosts are the names that hosts have, as far as is known.
	hosts    []string
	answered bool
	// unitDirs and programDirs are where systemd looks.
	unitDirs, programDirs []string
}

func (a *app) thisMachine(ctx context.Context) machine {
	m := machine{programDirs: []string{"/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"}}
	for _, pattern := range []string{"/etc/systemd/system", "/etc/systemd/system.attached", "/run/systemd/system", "/run/systemd/system.attached",
		"/run/systemd/transient", "/run/systemd/generator*", "/usr/local/lib/systemd/system", "/usr/lib/systemd/system", "/lib/systemd/system"} {
		found, _ := filepath.Glob(pattern) // The patterns are sound.
		m.unitDirs = append(m.unitDirs, found...)
	}
	status, err := a.glance(ctx)
	if err != nil {
		name, _ := os.Hostname() // Without one, every named node is another host.
		m.node = strings.ToLower(name)
		m.hosts = []string{m.node}
		return m
	}
	m.node, m.answered = status.Node, true
	for _, node := range status.Nodes {
		if node.State != supervisor.NodeAbsent {
			m.hosts = append(m.hosts, node.Name)
		}
	}
	return m
}

func (m machine) elsewhere(node string) bool { return node != "" && !strings.EqualFold(node, m.node) }

func (m machine) HasUnit(node, unit string) bool {
	files := []string{unit}
	if template, _, isInstance := strings.Cut(unit, "@"); isInstance {
		files = append(files, template+"@"+filepath.Ext(unit))
	}
	return m.elsewhere(node) || slices.ContainsFunc(m.unitDirs, func(dir string) bool {
		return slices.ContainsFunc(files, func(file string) bool {
			_, err := os.Stat(filepath.Join(dir, file))
			return err == nil
		})
	})
}

func (m machine) HasExecutable(node, program string) bool {
	runnable := func(path string) bool {
		info, err := os.Stat(path)
		return os.IsPermission(err) || err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0
	}
	switch {
	case m.elsewhere(node):
		return true
	case strings.Contains(program, "/"):
		return !filepath.IsAbs(program) || runnable(program)
	}
	return slices.ContainsFunc(m.programDirs, func(dir string) bool { return runnable(filepath.Join(dir, program)) })
}

func (m machine) HasUser(node, name string) bool {
	if _, err := user.Lookup(name); err == nil || m.elsewhere(node) || strings.Trim(name, "0123456789") == "" {
		return true
	}
	// A static program sees only /etc/passwd, and systemd asks the name service.
	ctx, cancel := context.WithTimeout(context.Background(), glancePatience)
	defer cancel()
	return exec.CommandContext(ctx, "getent", "passwd", "--", name).Run() == nil || ctx.Err() != nil
}

// unknownNodes warns of node names that no host has.
func (m machine) unknownNodes(program *rcode.Program) (warnings ariel.Diagnostics) {
	for _, node := range program.Nodes {
		if containsFold(m.hosts, node.Name) {
			continue
		}
		warning := ariel.Diagnostic{
			Severity: ariel.Warning, Pos: node.Pos, Message: fmt.Sprintf("no host is named %s", node.Name),
			Suggestion: "correct the name, or join the host; until then its tasks do not run",
		}
		if !m.answered {
			warning.Message = fmt.Sprintf("this host is %s, not %s, and no agent answers to tell of others", m.node, node.Name)
		}
		if nearest := ariel.Nearest(node.Name, m.hosts); nearest != "" {
			warning.Suggestion = "did you mean " + nearest + "?"
		}
		warnings = append(warnings, warning)
	}
	return warnings
}
