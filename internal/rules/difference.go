package rules

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// maxFailedBetween is how many failed steps a stale marker is carried over. After more, the lookback has long ended its series.
const maxFailedBetween = 1000

// difference works out what must be written for the store to have a piece's results.
type difference struct {
	*piece
	lookback int64
	// prior and next are the nearest steps outside the piece that have not failed.
	prior, next int64
	rivals      rivals

	// added go where the store has nothing, and replacing where it has a rule's sample.
	added, replacing []series
}

func newDifference(p *piece, lookback int64) *difference {
	g := p.rule.grid
	d := &difference{piece: p, lookback: lookback, prior: g.prior(p.first()), next: g.next(p.last()), rivals: rivals{byNames: map[string]*rivalGroup{}}}
	for i := 0; i < maxFailedBetween && p.before.Failed.Holds(d.prior); i++ {
		d.prior = g.prior(d.prior)
	}
	for i := 0; i < maxFailedBetween && p.before.Failed.Holds(d.next); i++ {
		d.next = g.next(d.next)
	}
	return d
}

// reads returns the time whose stored samples matter.
func (d *difference) reads() timespan.Span {
	return timespan.Of(min(d.prior, d.first()-d.lookback), d.rule.grid.next(d.next))
}

// authorOf counts what earlier versions recorded as the rule's own, if an operator has asked for that.
func (d *difference) authorOf(ls labels.Labels, s *sample) author {
	who := d.rule.authorOf(s.start, d.before.Former)
	if who == earlierVersion && d.asked && (slices.Contains(d.before.Former, signature.Signature(s.start)) || d.rule.output.Matches(ls)) {
		return itself
	}
	return who
}

// survey finds the steps that belong to senders, and those whose results must be kept although
// the coverage does not know them: an earlier version's, and the rule's own from inputs that are lost.
func (d *difference) survey(stored []storedSeries, lost timespan.Set) {
	g, unknown := d.rule.grid, timespan.SetOf(d.steps).Without(d.before.Covered...)
	for _, s := range stored {
		if d.rule.output.Matches(s.labels) {
			d.rivals.add(s.labels, d.rule.sentSteps(s.samples, d.lookback))
		}
		for i := 0; i < len(s.samples) && len(unknown) > 0 && !d.asked; i++ {
			who, step := d.authorOf(s.labels, &s.samples[i]), g.ceil(s.samples[i].t)
			worthKeeping := who == earlierVersion && !d.live || who == itself && lost.Holds(step)
			if worthKeeping && !s.samples[i].isStale() && unknown.Holds(step) && !d.kept.Holds(step) {
				d.kept = d.kept.With(g.step(step)).Blurred(maxSpans)
			}
		}
	}
}

// compare takes both lists in label order.
func (d *difference) compare(results []series, stored []storedSeries) {
	for len(results) > 0 || len(stored) > 0 {
		switch {
		case len(stored) == 0 || len(results) > 0 && labels.Compare(results[0].labels, stored[0].labels) < 0:
			d.compareSeries(results[0].labels, results[0].points, nil)
			results = results[1:]
		case len(results) == 0 || labels.Compare(results[0].labels, stored[0].labels) > 0:
			d.compareSeries(stored[0].labels, nil, stored[0].samples)
			stored = stored[1:]
		default:
			d.compareSeries(results[0].labels, results[0].points, stored[0].samples)
			results, stored = results[1:], stored[1:]
		}
	}
}

// walk goes through the steps of one series.
type walk struct {
	*difference
	labels labels.Labels
	// yields is where a sender writes it or its like, and sent where one writes this very series.
	yields, sent timespan.Set
	// alive says that the rule recorded a value at the last step, and latest is that value.
	alive            bool
	latest           point
	added, replacing []point
}

func (d *difference) compareSeries(ls labels.Labels, want []point, have []sample) {
	g := d.rule.grid
	w := walk{difference: d, labels: ls, yields: d.rivals.stepsOf(ls), sent: d.rule.sentSteps(have, d.lookback)}
	for ; len(have) > 0 && have[0].t < d.first(); have = have[1:] {
		if have[0].t >= d.prior && d.authorOf(ls, &have[0]) != sender {
			w.alive, w.latest = d.authorOf(ls, &have[0]) == itself && !have[0].isStale(), have[0].point
		}
	}
	for t := d.first(); t <= d.last(); {
		var result *point
		var stored *sample
		if len(want) > 0 && want[0].t == t {
			result, want = &want[0], want[1:]
		}
		if len(have) > 0 && have[0].t == t {
			stored, have = &have[0], have[1:]
		}
		w.step(t, result, stored)
		for ; len(have) > 0 && have[0].t < g.next(t); have = have[1:] {
			w.between(t, &have[0])
		}
		if t = g.next(t); !w.alive { // nothing happens until either has a sample
			t = d.steps.Max + 1
			if len(want) > 0 {
				t = min(t, want[0].t)
			}
			if len(have) > 0 {
				t = min(t, g.floor(have[0].t))
			}
		}
	}
	// The next step was computed when the series may not have been there yet.
	if w.alive && d.before.Covered.Holds(d.next) && !w.sent.Holds(d.next) && (len(have) == 0 || have[0].t > d.next) {
		w.write(staleAt(d.next), nil)
	}
	if len(w.added) > 0 {
		d.added = append(d.added, series{ls, w.added})
	}
	if len(w.replacing) > 0 {
		d.replacing = append(d.replacing, series{ls, w.replacing})
	}
}

// step takes the result and the stored sample at one time. Either may be nil.
func (w *walk) step(t int64, result *point, stored *sample) {
	who := itself
	if stored != nil {
		who = w.authorOf(w.labels, stored)
	}
	if w.skipped.Holds(t) || w.kept.Holds(t) {
		if stored != nil {
			w.alive = who == itself && !stored.isStale()
		}
		return
	}
	if result != nil && (who == sender || w.yields.Holds(t)) {
		if result = nil; !w.yielded.Holds(t) {
			w.yielded = w.yielded.With(w.rule.grid.step(t)).Blurred(maxSpans)
		}
	}
	switch {
	case result != nil:
		if stored == nil || stored.start != int64(w.rule.signature) || !stored.hasValueOf(*result) {
			w.write(*result, stored)
		}
		w.latest = *result
	case who != itself, w.sent.Holds(t): // a marker would hide another's value
	case stored == nil && w.alive, stored != nil && !stored.isStale():
		w.write(staleAt(t), stored)
	}
	w.alive = result != nil
}

// between takes a sample that follows a step. One of an earlier version with
// another interval cannot be removed, so it repeats what the step says.
func (w *walk) between(step int64, stored *sample) {
	if w.authorOf(w.labels, stored) != itself || w.skipped.Holds(step) {
		return
	}
	repeated := staleAt(stored.t)
	if w.alive {
		repeated = point{stored.t, w.latest.f, w.latest.h}
	}
	if !stored.hasValueOf(repeated) {
		w.write(repeated, stored)
	}
}

func (w *walk) write(p point, over *sample) {
	if over == nil {
		w.added = append(w.added, p)
	} else {
		w.replacing = append(w.replacing, p)
	}
	w.changed = w.changed.Hull(timespan.At(p.t))
}
