package supervisor

import (
	"slices"
	"strings"

	"rel/internal/ariel/rcode"
)

// Panel is who answers for a block now.
type Panel struct {
	Block *rcode.Block
	// Seats leaves out the versions that were deliberately put out of service:
	// stopped, isolated, or spares that have not been started. One that has
	// merely failed, or whose host is down, keeps its seat and so still counts
	// towards the size of a majority.
	Seats []Seat
	// Quorum is the number of versions that a result rests on.
	Quorum int
	// Declared is the number of versions that the block is meant to have in service.
	Declared int
}

// Seat is the place of one version.
type Seat struct {
	Version rcode.Version
	// Holder is the version's task, or the spare that stands in for it.
	Holder *Task
}

// Block finds a block by its name, ignoring case.
func (s *State) Block(name string) *rcode.Block { return s.index.blocks[strings.ToLower(name)] }

// Function finds a function by its name as declared.
func (s *State) Function(name string) *rcode.Function { return s.index.functions[name] }

func (s *State) indexBlocks() {
	x := &s.index
	x.blocks, x.blocksOf = map[string]*rcode.Block{}, map[string][]*rcode.Block{}
	for i := range s.program.Blocks {
		block := &s.program.Blocks[i]
		x.blocks[strings.ToLower(block.Name)] = block
		for _, version := range block.Versions {
			x.blocksOf[version.Task] = append(x.blocksOf[version.Task], block)
		}
		for _, spare := range block.Spares {
			x.blocksOf[spare] = append(x.blocksOf[spare], block)
		}
	}
}

func listsVersion(block *rcode.Block, task string) bool {
	return slices.ContainsFunc(block.Versions, func(v rcode.Version) bool { return v.Task == task })
}

// Panel lists who answers for a block of the policy in force.
func (s *State) Panel(block *rcode.Block) Panel {
	p := Panel{Block: block, Quorum: 1}
	for _, version := range block.Versions {
		own, holder := s.Tasks[version.Task], s.holderOf(version.Task)
		if own.Spec.Standby == "" {
			p.Declared++
		}
		// A task that has a seat of its own does not get a second vote.
		if listsVersion(block, holder.Name) && s.holderOf(holder.Name) == holder {
			holder = own
		}
		if !holder.Held() && !s.WantsIsolation(holder) {
			p.Seats = append(p.Seats, Seat{version, holder})
		}
	}
	if block.Votes() {
		// However far a set degrades, an answer that nobody confirms is a guess.
		p.Quorum = max(len(p.Seats)/2+1, min(2, p.Declared))
	}
	return p
}

// SeatOf finds the seat that a task holds.
func (p Panel) SeatOf(task string) (Seat, bool) {
	for _, seat := range p.Seats {
		if seat.Holder.Name == task {
			return seat, true
		}
	}
	return Seat{}, false
}

// InService reports whether a task can take requests.
func (s *State) InService(task *Task) bool {
	return task.serving() && s.Nodes[task.Node].Up && !s.WantsIsolation(task)
}

// answersForBlock is true of a version, and of a spare that stands in for one.
func (s *State) answersForBlock(task *Task) bool {
	place := s.placeOf(task)
	return slices.ContainsFunc(s.index.blocksOf[place], func(block *rcode.Block) bool { return listsVersion(block, place) })
}

// dispensable reports whether a task has a seat, and each of its blocks keeps a quorum without it.
func (s *State) dispensable(task *Task) (seated bool) {
	for _, block := range s.index.blocksOf[task.Name] {
		p := s.Panel(block)
		if _, found := p.SeatOf(task.Name); !found {
			continue
		}
		if seated = len(p.Seats) > p.Quorum; !seated {
			return false
		}
	}
	return seated
}

// Margin is the number of further faults that a block can mask, without the
// help of a spare. It is negative if too few sound versions are left to answer.
func (s *State) Margin(p Panel) int {
	margin := -p.Quorum
	for _, seat := range p.Seats {
		if s.InService(seat.Holder) && !seat.Holder.Health.Faulty() {
			margin++
		}
	}
	switch block := p.Block; {
	case block.Kind == rcode.Retry && margin == 0:
		return block.Attempts - 1
	case block.Kind == rcode.Consensus:
		// The acceptance test can choose where the vote cannot.
		return margin + p.Quorum - 1
	case block.Tolerance == 0 && (block.Algorithm == rcode.Average || block.Algorithm == rcode.WeightedAverage):
		// Any wrong number moves such an average.
		return min(margin, 0)
	}
	return margin
}

// FreeSpares lists the tasks that could take a version's place now.
func (s *State) FreeSpares(block *rcode.Block) []string {
	names := slices.Clone(block.Spares)
	for _, version := range block.Versions {
		if s.Tasks[version.Task].Spec.Standby != "" {
			names = append(names, version.Task)
		}
	}
	return slices.DeleteFunc(names, func(name string) bool {
		task := s.Tasks[name]
		return !s.free(task) || s.Nodes[task.Node].unavailable() != ""
	})
}
