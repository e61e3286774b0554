package delta

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

// write is a sample to store.
type write struct {
	total
	// like is a delta of the series, for its labels and type.
	like *Delta
	// counted are the deltas that end in this sample.
	counted  []*Delta
	receipts []uint64
	isMarker bool
}

// planner merges the deltas of one series into its history, in order of time.
type planner struct {
	ledger
	like    *Delta
	stored  []total
	passed  int // how many of stored
	outcome *Outcome
	writes  []write

	// The series stands at base plus added. base is the last stored total, or a zero of our own.
	base       total
	baseIsOurs bool
	added      amount
	// joined says that the stored totals now count on from an earlier zero, and so get its start time.
	joined bool
	// last is the latest sample as it will be, if begun.
	last  total
	begun bool
}

// plan returns the writes that count each of some deltas once.
func plan(receipts ledger, stored []total, deltas []*Delta, outcome *Outcome) []write {
	p := planner{ledger: receipts, like: typical(deltas), stored: stored, outcome: outcome}
	for len(deltas) > 0 {
		end, together := deltas[0].End, 1
		for together < len(deltas) && deltas[together].End == end {
			together++
		}
		p.passUntil(end)
		p.add(end, deltas[:together])
		deltas = deltas[together:]
	}
	p.passUntil(math.MaxInt64)
	return p.writes
}

// passUntil raises the stored totals before t by what has been added.
func (p *planner) passUntil(t int64) {
	for p.passed < len(p.stored) && p.stored[p.passed].at < t {
		next := p.stored[p.passed]
		p.pass()
		if p.added != (amount{}) || p.last.since != next.since {
			p.emit(write{})
		}
	}
}

func (p *planner) isLive(t int64) bool { return p.begun && t-p.last.at <= maxSilence }

// startsAnew reports whether a stored total leaves behind all that came before it.
func (p *planner) startsAnew(next total) bool {
	return !p.isLive(next.at) || !p.baseIsOurs && next.startsAnew(p.base, p.like.Rises)
}

// pass takes the next stored total as the base.
func (p *planner) pass() {
	next := p.stored[p.passed]
	p.passed++
	if p.startsAnew(next) {
		p.added, p.joined = amount{}, false
	}
	if !p.joined {
		p.last.since = next.since
	}
	p.base, p.baseIsOurs, p.begun = next, false, true
	p.last.at, p.last.amount = next.at, next.plus(p.added)
}

// emit writes last.
func (p *planner) emit(w write) {
	w.total, w.like = p.last, p.like
	p.writes = append(p.writes, w)
}

// place is what the store has at the end of some deltas.
type place struct {
	exists, startsAnew bool
	// step is by how much the series grew there, to size.
	step, size float64
}

func (p *planner) placeAt(t int64) place {
	if p.passed == len(p.stored) || p.stored[p.passed].at != t {
		return place{}
	}
	next := p.stored[p.passed]
	if p.startsAnew(next) {
		return place{exists: true, startsAnew: true, step: next.size(), size: next.size()}
	}
	return place{exists: true, step: next.size() - p.base.size(), size: next.size()}
}

// add counts those of the deltas that end at t that have not been counted.
func (p *planner) add(t int64, deltas []*Delta) {
	at := p.placeAt(t)
	s, known := p.slotAt(t)
	// Whatever receipts an empty place has are of deltas that have been deleted.
	isEmpty := !at.exists || at.step == 0 && (p.like.Rises || !known)
	if isEmpty && known {
		s = s.again()
	}
	w := p.choose(t, deltas, s, isEmpty)
	if !isEmpty && !known {
		p.judgeWithoutReceipts(w.counted, at)
		return
	}
	var sum amount
	for _, d := range w.counted {
		sum = sum.plus(d.amount())
	}
	switch {
	case len(w.counted) == 0 && !at.exists:
		p.mark(deltas)
		return
	case at.exists && !slices.ContainsFunc(w.counted, func(d *Delta) bool { return d.size() != 0 }):
		return
	}
	if isEmpty {
		p.anchor(t, w.counted, at.startsAnew)
	}
	if at.exists {
		p.pass()
	}
	p.added = p.added.plus(sum)
	p.last.at, p.last.amount = t, p.base.plus(p.added)
	if isEmpty && len(w.receipts) > 0 {
		w.receipts = slices.Insert(w.receipts, 0, uint64(s))
	}
	p.emit(w)
}

// choose leaves out markers, deltas that have a receipt, and those that another replica's stand for.
func (p *planner) choose(t int64, deltas []*Delta, s slot, isEmpty bool) (w write) {
	var chosen map[uint64]bool
	if len(deltas) > 1 {
		chosen = make(map[uint64]bool, len(deltas))
	}
	for _, d := range deltas {
		receipt := s.of(d)
		switch {
		case d.isMarker() || chosen[receipt] || !isEmpty && p.has(receipt):
			continue
		case d.Replica != "" && p.isCopy(t, d, w.counted):
			p.outcome.Copies++
			continue
		}
		if chosen != nil {
			chosen[receipt] = true
		}
		w.counted = append(w.counted, d)
	}
	for _, d := range w.counted {
		if d.size() != 0 || d.Replica != "" { // to count a zero twice does no harm
			w.receipts = p.appendReceipts(w.receipts, s, d)
		}
	}
	return w
}

// isCopy reports whether another replica's delta ends near this one.
func (p *planner) isCopy(t int64, d *Delta, together []*Delta) bool {
	if len(together) > 0 && together[0].Replica != "" {
		return together[0].Replica != d.Replica
	}
	from, until := t-d.reach(), max(t+d.reach(), t+1)
	first, _ := slices.BinarySearchFunc(p.stored, from, func(s total, t int64) int { return cmp.Compare(s.at, t) })
	for _, near := range p.stored[first:] {
		if near.at >= until {
			break
		}
		if p.isAnothers(near.at, d.Replica) {
			return true
		}
	}
	for _, near := range slices.Backward(p.writes) {
		if near.at < from {
			break
		}
		if !near.isMarker && p.isAnothers(near.at, d.Replica) {
			return true
		}
	}
	return false
}

// judgeWithoutReceipts is for deltas that end in a sample whose receipts are forgotten, or were never made.
func (p *planner) judgeWithoutReceipts(deltas []*Delta, at place) {
	const rounding = 1e-12
	sum := 0.0
	for _, d := range deltas {
		sum += d.size()
	}
	if math.Abs(sum-at.step) <= rounding*math.Abs(at.size) {
		return // they are what made the step
	}
	for _, d := range deltas {
		if d.size() != 0 {
			p.outcome.refuse(d, validate.Refusef(validate.DeltaLimit,
				"a delta of %.200q ends at %s, where its series has grown by another amount, and it is no longer known from whom: "+
					"give each sender its own service.instance.id", d.Series.Get(model.MetricNameLabel), timeOf(d.End)))
		}
	}
}

func timeOf(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339Nano) }

// anchor stores what the total was when some deltas started, unless a sample near that time tells it.
// PromQL sees only differences between samples, and would miss them.
func (p *planner) anchor(t int64, deltas []*Delta, startsAnew bool) {
	var interval int64
	for _, d := range deltas {
		interval = max(interval, d.interval())
	}
	start, gap := t-interval, interval/2
	if interval == 0 {
		const lookback = 5 * minute // PromQL's
		start, gap = t-1, lookback
	}
	switch {
	case !p.isLive(t):
		p.last, p.begun = total{since: start, at: start}, true
		p.join()
		p.emit(write{})
		return
	case startsAnew:
		p.join() // or the deltas would replace the zero that shows the reset
	}
	if start-p.last.at > gap {
		p.last.at = start
		p.emit(write{})
	}
}

// join makes the next stored totals count on from the last sample.
func (p *planner) join() {
	p.base, p.baseIsOurs, p.joined, p.added = total{}, true, true, p.last.amount
}

// mark stores a staleness marker, if one of the deltas is that.
func (p *planner) mark(deltas []*Delta) {
	if i := slices.IndexFunc(deltas, (*Delta).isMarker); i >= 0 {
		p.writes = append(p.writes, write{total: total{at: deltas[i].End}, like: deltas[i], counted: deltas[i : i+1], isMarker: true})
	}
}
