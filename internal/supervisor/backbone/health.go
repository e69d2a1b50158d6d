package backbone

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
)

// ProblemCode names a kind of problem. The values are stable.
type ProblemCode string

// The problems that Health reports.
const (
	StoreUnavailable     ProblemCode = "store-unavailable"
	RecordsLost          ProblemCode = "records-lost"
	SnapshotFailed       ProblemCode = "snapshot-failed"
	NoQuorum             ProblemCode = "no-quorum"
	VoterUnreachable     ProblemCode = "voter-unreachable"
	CandidateUnreachable ProblemCode = "candidate-unreachable"
	NoFaultTolerance     ProblemCode = "no-fault-tolerance"
	NotAMember           ProblemCode = "not-a-member"
	CannotListen         ProblemCode = "cannot-listen"
	RenewalFailed        ProblemCode = "certificate-renewal-failed"
)

// Problem is something wrong, with the next step in its message.
type Problem struct {
	Code    ProblemCode `json:"code"`
	Message string      `json:"message"`
}

// problems holds the problems that last until something clears them.
type problems struct {
	log *slog.Logger

	mu   sync.Mutex
	open map[ProblemCode]string
	// lostAt is when RecordsLost was last raised.
	lostAt time.Time
}

// lossShownFor is how long RecordsLost is listed. No repair could end it.
const lossShownFor = 24 * time.Hour

func (p *problems) raise(code ProblemCode, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	p.mu.Lock()
	_, known := p.open[code]
	if p.open[code] = message; code == RecordsLost {
		p.lostAt = time.Now()
	}
	p.mu.Unlock()
	if !known {
		p.log.Warn(message, "code", code)
	}
}

func (p *problems) clear(code ProblemCode) {
	p.mu.Lock()
	_, known := p.open[code]
	delete(p.open, code)
	p.mu.Unlock()
	if known {
		p.log.Info("problem is over", "code", code)
	}
}

func (p *problems) message(code ProblemCode) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open[code]
}

// Health lists what is wrong now, from memory, ordered by code.
func (b *Backbone) Health() []Problem {
	list := b.clusterProblems()
	b.problems.mu.Lock()
	defer b.problems.mu.Unlock()
	if time.Since(b.problems.lostAt) > lossShownFor {
		delete(b.problems.open, RecordsLost)
	}
	for code, message := range b.problems.open {
		list = append(list, Problem{code, message})
	}
	slices.SortFunc(list, func(x, y Problem) int { return cmp.Compare(x.Code, y.Code) })
	return list
}

// shutOut reports whether the cluster no longer counts this host as a member.
func (b *Backbone) shutOut() bool {
	r := b.roster()
	if _, listed := r.Member(b.config.Node); !listed {
		return r.Clustered
	}
	peers := b.peers()
	refusing := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return !errors.Is(p.link.Failure(), hub.ErrShutOut) })
	return len(refusing) > 0 && len(b.livePeers()) == 0 && 2*len(refusing) >= len(peers)
}

func (b *Backbone) clusterProblems() []Problem {
	s, t := b.current()
	r := s.Roster
	if !r.Clustered {
		return nil
	}
	if b.shutOut() {
		return []Problem{{NotAMember, "this host has been removed from its cluster, or has lost its keys; " +
			"run `relctl cluster leave` here, then join again if you wish"}}
	}
	var list []Problem
	if _, leader, _ := b.route(t); leader == "" && !r.Formed {
		list = append(list, Problem{NoQuorum, "the log is moving to a new set of voters and waits for all of them; start any that is down"})
	} else if leader == "" {
		list = append(list, Problem{NoQuorum, "no majority of voters with a leader is in reach; " +
			"start them or mend the network, or if they are lost for good run `relctl cluster force-alone` on one that is left"})
	}
	if rep := b.local(t); rep != nil && rep.refilling.Load() {
		list = append(list, Problem{StoreUnavailable, "this voter is fetching its copy of the log again; keep the others running until it has it"})
	}
	for _, p := range b.peers() {
		if !p.link.Live() {
			list = append(list, Problem{VoterUnreachable, fmt.Sprintf(
				"voter %[1]s is out of reach at %[2]s (%[3]v); start it or mend the network, or run `relctl cluster remove %[1]s`",
				p.name, p.contact.Address, cmp.Or(p.link.Failure(), errors.New("it is silent")))})
		}
	}
	if len(r.Members) > 1 && !r.Replicated() {
		list = append(list, Problem{NoFaultTolerance, fmt.Sprintf(
			"%s is the only voter, so the cluster tolerates no failure; join or promote hosts until three can vote", r.Voters()[0].Name)})
	}
	return list
}
