package sim

import (
	"path/filepath"
	"slices"
	"strings"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/internal/world"
)

func setUpForms() []*form {
	addSources := func(s *session, a arguments) error {
		sources, err := s.read(a)
		s.sources = append(s.sources, sources...)
		return err
	}
	replace := func(s *session, a arguments) error {
		if a.choices[0] == "change" {
			s.sources = nil
		}
		if err := addSources(s, a); err != nil {
			return err
		}
		if err := s.compile(); err != nil {
			return err
		}
		return s.SetPolicy(s.program)
	}
	return []*form{
		newForm("policy", addSources).with(policyBody).asSetUp(),
		newForm("policy WORDS", addSources).asSetUp(),
		newForm("hosts WORDS", func(s *session, a arguments) error { s.hosts = hostNames(a.words); return nil }).asSetUp(),
		newForm("voters WORDS", func(s *session, a arguments) error { s.voters = hostNames(a.words); return nil }).asSetUp(),
		newForm("change|add policy", replace).with(policyBody),
		newForm("change|add policy WORDS", replace),
		newForm("wait TIME", func(s *session, a arguments) error { return s.Wait(a.time) }),
		newForm("repeat N times", repeat).with(statementsBody),
	}
}

func repeat(s *session, a arguments) error {
	if a.n < 1 || len(a.body) == 0 {
		return s.mistakef("this repeats nothing; give a count of 1 or more, and a statement")
	}
	for range a.n {
		if err := s.runAll(a.body); err != nil {
			return err
		}
	}
	return nil
}

func hostNames(words []word) []string {
	var names []string
	for _, w := range words {
		if name := strings.ToLower(w.text); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// read gets the sources that a statement holds or names.
func (s *session) read(a arguments) ([]ariel.Source, error) {
	sources := slices.Clone(a.policy)
	for _, w := range a.words {
		path := w.text
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(s.at.File), path)
		}
		found, err := ariel.ReadSources(path)
		if err != nil {
			return nil, w.errorf("%v", err)
		}
		if len(found) == 0 {
			return nil, w.errorf("%s holds no *.ariel file; name the policy with a policy line", path)
		}
		sources = append(sources, found...)
	}
	return sources, nil
}

func (s *session) compile() (err error) {
	if len(s.sources) == 1 && rcode.IsCompiled(s.sources[0].Text) {
		if s.program, err = rcode.Decode(s.sources[0].Text); err == nil {
			err = s.program.Deployable()
		}
		if err != nil {
			return s.mistakef("cannot load %s: %v", s.sources[0].Name, err)
		}
		return nil
	}
	program, diagnostics := ariel.Compile(s.sources, ariel.Options{Include: ariel.ReadFile})
	if program == nil {
		return s.mistakef("the policy does not compile:\n%s", strings.TrimRight(diagnostics.Full(), "\n"))
	}
	s.program = program
	return nil
}

// found makes the cluster. With no policy line, the policy is the scenario's directory.
func (s *session) found() (err error) {
	if s.program == nil {
		if len(s.sources) == 0 {
			if s.sources, err = s.read(arguments{words: []word{{text: ".", pos: s.at}}}); err != nil {
				return err
			}
		}
		if err := s.compile(); err != nil {
			return err
		}
	}
	if s.hosts == nil {
		s.hosts = defaultHosts(s.program)
	}
	if s.voters == nil {
		s.voters = defaultVoters(s.hosts, s.program)
	}
	for _, name := range s.voters {
		if !slices.Contains(s.hosts, name) {
			return s.mistakef("the voter %q is not among the hosts, which are %s", name, listSome(s.hosts))
		}
	}
	if n := len(s.voters); n != 1 && n != 3 && n != 5 {
		return s.mistakef("a cluster has one, three or five voters, not %d; correct the voters line", n)
	}
	s.World = world.New(s.hosts, s.voters)
	return s.Found(s.program)
}

// defaultHosts are the policy's nodes. Two get a third, since they could not
// outlive the loss of either.
func defaultHosts(program *rcode.Program) []string {
	var hosts []string
	for _, node := range program.Nodes {
		hosts = append(hosts, node.Name)
	}
	switch len(hosts) {
	case 0:
		return []string{"local"}
	case 2:
		witness := "witness"
		for slices.Contains(hosts, witness) {
			witness += "+"
		}
		return append(hosts, witness)
	}
	return hosts
}

// defaultVoters are as many hosts as can vote: those that a classic script
// calls managers and backups, and then the first.
func defaultVoters(hosts []string, program *rcode.Program) []string {
	var voters []string
	for _, node := range program.Nodes {
		if (node.Role == rcode.Manager || node.Role == rcode.Backup) && slices.Contains(hosts, node.Name) {
			voters = append(voters, node.Name)
		}
	}
	for _, name := range hosts {
		if !slices.Contains(voters, name) {
			voters = append(voters, name)
		}
	}
	return voters[:min(5, (len(voters)-1)/2*2+1)]
}
