package rules

import (
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

const (
	// maxSpans bounds the sets for which more time than is true does no harm.
	maxSpans = 128
	// maxFormer bounds the earlier versions of a rule that are remembered.
	maxFormer = 32
)

// coverage is the durable record of a recording rule. Its sets are of steps.
type coverage struct {
	Signature signature.Signature `json:"signature"`
	// Former are the signatures of the versions that it has replaced.
	Former   []signature.Signature `json:"former,omitempty"`
	Metric   string                `json:"metric"`
	Constant string                `json:"labels"`
	Group    string                `json:"group"`
	Interval grid                  `json:"interval"`
	// Bounds sums up the settings that can make a step fail.
	Bounds uint64 `json:"bounds"`

	// Covered has been computed. Outdated, within it, has had changes to its inputs since.
	Covered  timespan.Set `json:"covered,omitempty"`
	Outdated timespan.Set `json:"outdated,omitempty"`
	// Frozen keeps its results, which are an earlier version's or were deleted, until an operator asks.
	Frozen timespan.Set `json:"frozen,omitempty"`
	// Spoiled has had inputs deleted since it was computed.
	Spoiled timespan.Set `json:"spoiled,omitempty"`
	// Asked is what an operator wants recomputed, and Forced the part of it to be done even if inputs are lost.
	Asked  timespan.Set `json:"asked,omitempty"`
	Forced timespan.Set `json:"forced,omitempty"`
	// Yielded has results that were left out, as a sender writes the same.
	Yielded timespan.Set `json:"yielded,omitempty"`
	// Failed lacks some results or all. Failure is the latest reason.
	Failed  timespan.Set `json:"failed,omitempty"`
	Failure string       `json:"failure,omitempty"`
}

// progress is what a rule's work keeps in memory.
type progress struct {
	// horizon is the last time that the present has left to the past.
	horizon int64
	running []*piece
	// pieceSteps is the size of the next piece, and turn says when the last one began.
	pieceSteps int64
	turn       uint64
	// restUntil keeps a rule from hammering a store that fails.
	restUntil time.Time
	// doneSteps and spent estimate its speed.
	doneSteps int64
	spent     time.Duration
}

// piece is some steps of a rule that are being computed.
type piece struct {
	rule  *recorder
	steps timespan.Span
	// live is a step of the present, and asked is work for an operator.
	live, asked bool
	// before is the rule's coverage when it began.
	before coverage
	// outdated has changed again while it ran. The Manager's mu guards it.
	outdated timespan.Set

	// changed is the time in which it has written.
	changed timespan.Span
	// skipped has no results, and failed has too few.
	skipped, failed, yielded, kept timespan.Set
	failure                        error
}

func (p *piece) first() int64 { return p.steps.Min }
func (p *piece) last() int64  { return p.rule.grid.floor(p.steps.Max) }

// fail notes steps whose results are incomplete.
func (p *piece) fail(steps timespan.Span, err error) { p.failed, p.failure = p.failed.With(steps), err }

// skip notes steps that have no result at all.
func (p *piece) skip(steps timespan.Span, err error) {
	p.fail(steps, err)
	p.skipped = p.skipped.With(steps)
}

func (r *recorder) begin(steps timespan.Span) *piece {
	p := &piece{rule: r, steps: steps, before: *r.coverage, changed: timespan.None}
	r.running = append(r.running, p)
	return p
}

// outdate notes that the inputs of some steps have changed.
func (r *recorder) outdate(steps timespan.Set) {
	if len(steps) == 0 {
		return
	}
	r.Outdated = r.Outdated.Union(common(steps, r.Covered).Without(r.Frozen...)).Blurred(maxSpans)
	for _, p := range r.running {
		p.outdated = p.outdated.Union(steps.Within(p.steps))
	}
}

// tellReaders outdates what has read the time in which a rule has written.
func (r *recorder) tellReaders(changed timespan.Span) {
	for _, l := range r.readers {
		l.reader.outdate(l.affected(timespan.SetOf(changed)))
	}
}

// abandon ends a piece and leaves its steps pending.
func (r *recorder) abandon(p *piece) {
	r.running = slices.DeleteFunc(r.running, func(other *piece) bool { return other == p })
	r.tellReaders(p.changed)
}

// finish ends a piece whose steps are done.
func (r *recorder) finish(p *piece) {
	r.Covered, r.Outdated = r.Covered.With(p.steps), r.Outdated.Without(p.steps)
	if p.asked {
		r.Asked, r.Frozen, r.Spoiled = r.Asked.Without(p.steps), r.Frozen.Without(p.steps), r.Spoiled.Without(p.steps)
		r.Forced = r.Forced.Without(p.steps)
	}
	r.Frozen = r.Frozen.Union(p.kept).Blurred(maxSpans)
	r.Yielded = r.Yielded.Without(p.steps).Union(p.yielded).Blurred(maxSpans)
	r.Failed = r.Failed.Without(p.steps).Union(p.failed).Blurred(maxSpans)
	if p.failure != nil {
		r.Failure = shorten(p.failure.Error())
	} else if len(r.Failed) == 0 {
		r.Failure = ""
	}
	r.outdate(p.outdated)
	// Two neighbours that ran at once have not seen each other's results, so the later one may lack stale markers.
	next := r.grid.next(p.last())
	for _, other := range r.running {
		if other.first() == next || other.last() == r.grid.prior(p.first()) {
			later := max(other.first(), p.first())
			other.outdated = other.outdated.With(r.grid.step(later))
		}
	}
	r.abandon(p)
}

func shorten(text string) string {
	const most = 1000
	if len(text) > most {
		return text[:most] + "…"
	}
	return text
}
