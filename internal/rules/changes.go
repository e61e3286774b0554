package rules

import (
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

// everySeries is the place of the selector without matchers among those that are watched.
const everySeries = 0

// selectorsOf lists each selector once, and tells the rules their places.
func selectorsOf(recorders []*recorder) []watch.Selector {
	if len(recorders) == 0 {
		return nil
	}
	selectors, places := []watch.Selector{everySeries: nil}, map[string]int{}
	placeOf := func(s watch.Selector) int {
		key := fmt.Sprint(s)
		if places[key] == 0 {
			places[key], selectors = len(selectors), append(selectors, s)
		}
		return places[key]
	}
	for _, r := range recorders {
		r.outputWatched = placeOf(r.output)
		for i := range r.inputs {
			r.inputs[i].watched = placeOf(r.inputs[i].selector)
		}
	}
	return selectors
}

// takeChanges turns what has changed in the store into outdated steps.
func (m *Manager) takeChanges() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.absorbLatest()
}

// absorbLatest is takeChanges with mu held.
func (m *Manager) absorbLatest() {
	current := m.store.Books().Manifest()
	m.absorb(m.store.Watch().Take(current.Sequence), current.Changes)
}

// absorb needs mu, from before the changes were taken.
func (m *Manager) absorb(changes watch.Changes, log order.Log) {
	if len(changes.Written) > 0 {
		m.ledger.noteData(changes.Written[everySeries]...)
	}
	now := m.now().UnixMilli()
	for _, r := range m.recorders {
		for i := range r.inputs {
			in := &r.inputs[i]
			r.outdate(r.grid.align(in.affected(changes.Written[in.watched])))
			r.spoil(in.affected(changes.Removed[in.watched]), now)
		}
		r.outdate(r.yieldsTo(changes.Written[r.outputWatched], m.lookback()))
		r.freeze(changes.Removed[r.outputWatched])
	}
	for _, c := range log.Since(m.ledger.Through) {
		// The watch has seen these, and more exactly.
		if c.Kind != order.Flush && c.Kind != order.Import && c.Kind != order.Delete {
			m.absorbCoarsely(&c)
		}
	}
	m.ledger.Through = max(m.ledger.Through, changes.Through)
}

// absorbCoarsely goes by the store's log, which does not know the series of a write. It needs mu.
func (m *Manager) absorbCoarsely(c *order.Change) {
	if c.Kind == order.Cut {
		m.ledger.Data = m.ledger.Data.Without(c.Times...)
	} else if !c.Kind.Removes() {
		m.ledger.noteData(c.Times...)
	}
	for _, r := range m.recorders {
		if c.Kind.Removes() {
			r.spoil(r.removedBy(c), m.now().UnixMilli())
			if c.Kind == order.Delete && r.output.MayOverlap(c.Matchers) {
				r.freeze(c.Times)
			}
			continue
		}
		for i := range r.inputs {
			r.outdate(r.grid.align(r.inputs[i].affected(c.Times)))
		}
		r.outdate(r.yieldsTo(c.Times, m.lookback()))
	}
}

// yieldsTo returns the steps that a sender's samples of the rule's own name may take the place of.
func (r *recorder) yieldsTo(sent timespan.Set, lookback int64) timespan.Set {
	around := input{window: timespan.Of(-lookback, int64(r.grid)-1)}
	return r.grid.align(around.affected(sent))
}

// spoil notes that some times of evaluation have lost inputs. Those still to come will never have had them.
func (r *recorder) spoil(times timespan.Set, now int64) {
	if len(times) > 0 {
		r.Spoiled = r.Spoiled.Union(r.grid.align(times.Within(timespan.Before(now)))).Blurred(maxSpans)
	}
}

// freeze keeps results that were deleted from coming back.
func (r *recorder) freeze(times timespan.Set) {
	if len(times) > 0 {
		r.Frozen = r.Frozen.Union(common(r.grid.align(times), r.Covered)).Blurred(maxSpans)
	}
}
