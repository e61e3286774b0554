package rules

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// link says that an input of one rule may select what another records.
type link struct {
	source, reader *recorder
	input          *input
}

func (l link) isInCycle() bool { return slices.Contains(l.reader.cycle, l.source) }

// affected returns the reader's steps that read some times of the source.
func (l link) affected(times timespan.Set) timespan.Set {
	affected := l.input.affected(times)
	if l.isInCycle() && len(times) > 0 {
		// A rule in a cycle sees no later time, and its own step only of the rules before it.
		last := times[0].Min
		if l.source.place < l.reader.place {
			last--
		}
		affected = affected.Within(timespan.After(last))
	}
	return l.reader.grid.align(affected)
}

// connect finds which rules read which, and returns them with sources before their readers.
func connect(recorders []*recorder) (ordered []*recorder) {
	byName := map[string][]*recorder{"": recorders}
	for _, r := range recorders {
		byName[r.output.Name()] = append(byName[r.output.Name()], r)
	}
	for _, r := range recorders {
		for i := range r.inputs {
			for _, source := range byName[r.inputs[i].selector.Name()] {
				if source.output.MayOverlap(r.inputs[i].selector) {
					l := link{source, r, &r.inputs[i]}
					r.sources, source.readers = append(r.sources, l), append(source.readers, l)
				}
			}
		}
	}
	finder := cycleFinder{depth: map[*recorder]int{}, done: map[*recorder]bool{}}
	for _, r := range recorders {
		finder.visit(r)
	}
	return finder.ordered
}

// cycleFinder is Tarjan's search for strongly connected components.
type cycleFinder struct {
	stack, ordered []*recorder
	depth          map[*recorder]int
	done           map[*recorder]bool
}

// visit returns the lowest place on the stack that r can reach.
func (f *cycleFinder) visit(r *recorder) int {
	if f.done[r] {
		return len(f.stack)
	}
	if depth, onStack := f.depth[r]; onStack {
		return depth
	}
	depth := len(f.stack)
	f.depth[r], f.stack = depth, append(f.stack, r)
	lowest := depth
	for _, l := range r.sources {
		lowest = min(lowest, f.visit(l.source))
	}
	if lowest < depth {
		return lowest
	}
	members := slices.SortedFunc(slices.Values(f.stack[depth:]), func(a, b *recorder) int { return a.place - b.place })
	f.stack, f.ordered = f.stack[:depth], append(f.ordered, members...)
	for _, member := range members {
		f.done[member] = true
		if len(members) > 1 || slices.ContainsFunc(r.sources, func(l link) bool { return l.source == r }) {
			member.cycle = members
		}
	}
	return depth
}

// stagger ranks the groups, so that each is evaluated a little after those that it reads.
func stagger(ordered []*recorder) {
	for _, r := range ordered {
		for _, l := range r.sources {
			if l.source.group != r.group {
				r.group.rank = max(r.group.rank, l.source.group.rank+1)
			}
		}
	}
}

// nameNamesakes tells each rule the signatures of the others with its name.
func nameNamesakes(recorders []*recorder) {
	byName := map[string]map[int64]bool{}
	for _, r := range recorders {
		if byName[r.Name()] == nil {
			byName[r.Name()] = map[int64]bool{}
		}
		r.namesakes = byName[r.Name()]
		r.namesakes[int64(r.signature)] = true
		for _, former := range r.Former {
			r.namesakes[int64(former)] = true
		}
	}
}
