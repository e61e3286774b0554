package rules

import (
	"time"

	promrules "github.com/prometheus/prometheus/rules"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Past is how far a recording rule's past has been computed.
type Past struct {
	// Covered has results, and Pending is to be filled or corrected.
	Covered, Pending timespan.Set
	PendingSteps     int64
	// Left estimates the work of this rule alone. It is zero if that is not known yet.
	Left time.Duration
	// Yielded is left to a sender of the same metric.
	Yielded timespan.Set
	// Frozen keeps the results of an earlier expression.
	Frozen      timespan.Set
	Failed      timespan.Set
	FailedSteps int64
	Failure     string
	// Stepwise says that it is filled one step at a time, and Dropped that relabel_configs drops some of its results.
	Stepwise, Dropped bool
}

// Pasts returns those of the recording rules among RuleGroups. Of two rules that are the same, only the first has one.
func (m *Manager) Pasts() map[promrules.Rule]*Past {
	m.mu.Lock()
	defer m.mu.Unlock()
	var steps int64
	var spent time.Duration
	for _, r := range m.recorders {
		steps, spent = steps+r.doneSteps, spent+r.spent
	}
	pasts := map[promrules.Rule]*Past{}
	for _, r := range m.recorders {
		pending := m.pending(r).all()
		p := &Past{
			Covered: r.Covered, Pending: pending, PendingSteps: r.grid.count(pending...), Yielded: r.Yielded, Frozen: r.Frozen,
			Failed: r.Failed, FailedSteps: r.grid.count(r.Failed...), Failure: r.Failure, Stepwise: r.singly || r.cycle != nil, Dropped: r.dropped.Load(),
		}
		// One that has not begun is taken to be like the others.
		if r.doneSteps >= firstPieceSteps {
			p.Left = time.Duration(float64(r.spent) / float64(r.doneSteps) * float64(p.PendingSteps))
		} else if steps > 0 {
			p.Left = time.Duration(float64(spent) / float64(steps) * float64(p.PendingSteps))
		}
		pasts[r.RecordingRule] = p
	}
	return pasts
}
