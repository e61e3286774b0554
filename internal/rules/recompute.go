package rules

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// ErrNoSuchRule is in the failure of a request that names a rule or a group that is not there.
var ErrNoSuchRule = errors.New("no such rule")

// Recomputation asks for the past of some recording rules to be computed with their present expressions.
type Recomputation struct {
	// Names and Groups choose the rules. Where both are given, a rule must be in both.
	Names, Groups []string
	Times         timespan.Span
	// Force includes the time whose inputs have expired, been aged or been deleted.
	Force  bool
	DryRun bool
}

// Recomputed is what a Recomputation means for one rule.
type Recomputed struct {
	Name, Labels, Group, File string
	// Dependent says that it was not chosen, but reads one that was.
	Dependent bool
	// Times goes from the first of its Steps to the last. KeptSteps are left as they are, as their inputs are lost.
	Times            timespan.Span
	Steps, KeptSteps int64
}

// Recompute returns once the request is durable. The worker does the work.
func (m *Manager) Recompute(request Recomputation) ([]Recomputed, error) {
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	all, err := m.ask(request)
	if err != nil || request.DryRun {
		return all, err
	}
	select {
	case m.wake <- struct{}{}:
	default:
	}
	return all, m.save()
}

func (m *Manager) ask(request Recomputation) (all []Recomputed, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.absorbLatest()
	chosen, err := m.choose(request)
	if err != nil {
		return nil, err
	}
	asked, kept := map[*recorder]timespan.Set{}, map[*recorder]timespan.Set{}
	// Again until nothing is added, for the rules in cycles.
	for grew := true; grew; {
		grew = false
		for _, r := range m.recorders {
			steps := r.reached(asked)
			if chosen[r] {
				steps = steps.With(r.grid.within(request.Times))
			}
			if len(steps) == 0 {
				continue
			}
			steps = common(steps, r.Covered.Union(r.grid.align(m.ledger.Data.Within(timespan.Before(r.horizon+1)))))
			if !request.Force {
				kept[r] = common(steps, m.lost(r))
			}
			steps = steps.Without(kept[r]...)
			grew, asked[r] = grew || steps.Length() > asked[r].Length(), steps
		}
	}
	for _, r := range m.recorders {
		if !chosen[r] && len(asked[r])+len(kept[r]) == 0 {
			continue
		}
		times := asked[r].Hull()
		if !times.IsEmpty() {
			times.Max = r.grid.floor(times.Max)
		}
		all = append(all, Recomputed{
			Name: r.Name(), Labels: r.Labels().String(), Group: r.group.Name(), File: r.group.File(), Dependent: !chosen[r],
			Times: times, Steps: r.grid.count(asked[r]...), KeptSteps: r.grid.count(kept[r]...),
		})
		if !request.DryRun {
			r.Asked = r.Asked.Union(asked[r])
			if request.Force {
				r.Forced = r.Forced.Union(asked[r])
			}
		}
	}
	return all, nil
}

// reached returns the steps that read what is asked of the rule's sources.
func (r *recorder) reached(asked map[*recorder]timespan.Set) (steps timespan.Set) {
	for _, l := range r.sources {
		affected := l.affected(asked[l.source])
		if l.isInCycle() && len(affected) > 0 {
			affected = affected.With(r.grid.within(timespan.After(affected[0].Min))) // each step feeds the next
		}
		steps = steps.Union(affected)
	}
	return steps
}

func (m *Manager) choose(request Recomputation) (map[*recorder]bool, error) {
	chosen, names, groups := map[*recorder]bool{}, map[string]bool{}, map[string]bool{}
	for _, r := range m.recorders {
		if (len(request.Names) == 0 || slices.Contains(request.Names, r.Name())) && (len(request.Groups) == 0 || slices.Contains(request.Groups, r.group.Name())) {
			chosen[r], names[r.Name()], groups[r.group.Name()] = true, true, true
		}
	}
	for _, name := range request.Names {
		if !names[name] {
			return nil, fmt.Errorf("%w: %q is no recording rule, or is not in the chosen groups", ErrNoSuchRule, name)
		}
	}
	for _, name := range request.Groups {
		if !groups[name] {
			return nil, fmt.Errorf("%w: %q is no group with recording rules, or has none of the chosen ones", ErrNoSuchRule, name)
		}
	}
	return chosen, nil
}
