package summary

import (
	"cmp"
	"slices"
)

// Plan says which figures of a Frame's intervals some windows take.
type Plan struct {
	frame *Frame
	need  Need
	// Intervals [from, to) meet the windows' span.
	from, to int
	picks    []pick // in time order
	// blind lists the intervals in which an edge falls between the slots.
	blind []int
	// picked lists, for each slot but the last, the intervals in which it is picked.
	picked [slots][]int
}

// pick is a sample in a slot.
type pick struct {
	interval int32
	row      int32
	slot     uint8
}

func (p pick) place() int64 { return int64(p.interval)<<32 | int64(p.row) }

// NewPlan plans windows for any series with this frame.
func NewPlan(f *Frame, w Windows, need Need) *Plan {
	p := &Plan{frame: f, need: need}
	mint, maxt := w.Span()
	p.from, _ = slices.BinarySearch(f.numbers, f.intervalOf(mint))
	p.to, _ = slices.BinarySearch(f.numbers, f.intervalOf(maxt)+1)
	// A fine summary is long, and must spare more than decoding it takes.
	if f.isFine() && (!w.alignedTo(f.interval) || f.ranks[p.to]-f.ranks[p.from] < 2*int64(len(f.numbers))) {
		p.to = p.from
	}
	if p.from < p.to {
		p.planEdges(w)
	}
	for _, pick := range p.picks {
		if pick.slot != slotLast {
			p.picked[pick.slot] = append(p.picked[pick.slot], int(pick.interval))
		}
	}
	return p
}

func (p *Plan) planEdges(w Windows) {
	f, need := p.frame, p.need
	first, last := f.time(slotFirst, p.from), f.time(slotLast, p.to-1)
	starts, ends := p.from, p.from
	p.picks = make([]pick, 0, min(w.Count, p.to-p.from)+2)
	for i := w.EndingFrom(first); i < w.Count && w.Start(i) < last; i++ {
		if need != NeedLast && need != NeedLastTwo {
			for f.time(slotLast, starts) <= w.Start(i) {
				starts++
			}
			p.planStart(starts, w.Start(i))
		}
		for ends+1 < p.to && f.time(slotFirst, ends+1) <= w.End(i) {
			ends++
		}
		p.planEnd(ends, w.End(i))
	}
	order := func(a, b pick) int { return cmp.Compare(a.place(), b.place()) }
	slices.SortFunc(p.picks, order)
	slices.Sort(p.blind)
	p.picks, p.blind = slices.Compact(p.picks), slices.Compact(p.blind)
}

func (p *Plan) pick(slot, i int) {
	c := p.frame.cells[slot][i]
	next := pick{int32(i), c.row, c.owner}
	if n := len(p.picks); !p.need.folds() && (n == 0 || p.picks[n-1] != next) {
		p.picks = append(p.picks, next)
	}
}

// planStart finds the first sample after start, which is in interval i.
func (p *Plan) planStart(i int, start int64) {
	f := p.frame
	switch {
	case f.time(slotFirst, i) > start:
		p.pick(slotFirst, i)
		return
	case p.need.folds():
	case f.time(slotBeforeLast, i) <= start:
		p.pick(slotLast, i)
		return
	default:
		for slot := slotMark15s; slot < slots; slot++ {
			if f.numbers[i]*f.interval-marks[slot] <= start && start < f.time(slot, i) {
				p.pick(slot, i)
				return
			}
		}
	}
	p.blind = append(p.blind, i)
}

// planEnd finds the last sample up to end, which is in interval i.
func (p *Plan) planEnd(i int, end int64) {
	switch {
	case p.frame.time(slotLast, i) > end:
		p.blind = append(p.blind, i)
		return
	case p.need != NeedLastTwo:
	case p.frame.count(i) > 1:
		p.pick(slotBeforeLast, i)
	case i > p.from:
		p.pick(slotLast, i-1)
	}
	p.pick(slotLast, i)
}

// columns returns those that it takes of a record with these flags.
func (p *Plan) columns(has columnSet) columnSet {
	set := columnSet(1 << slotLast)
	for slot, intervals := range p.picked {
		if len(intervals) > 0 {
			set |= 1 << slot
		}
	}
	switch {
	case p.need == NeedCount:
		return 0
	case p.need == NeedLastTwo:
		return set | 1<<slotBeforeLast | 1<<slotFirst
	case p.need == NeedEdges && p.frame.isFine() && len(p.picked[slotFirst]) <= fewPicks:
		return set & has &^ (1 << slotFirst)
	case p.need == NeedEdges: // the picks of any slot that it lacks are read from chunks
		return (set | 1<<slotFirst) & has
	case p.need == NeedSum:
		return set | 1<<columnSum
	case p.need == NeedMin && has.has(columnMin):
		return set | 1<<columnMin
	case p.need == NeedMax && has.has(columnMax):
		return set | 1<<columnMax
	case p.need == NeedMin:
		return set | 1<<slotFirst
	}
	return set
}

// fewPicks take less time in chunks than in a column of a fine summary.
const fewPicks = 2

// Size returns about how many bytes p holds, with its frame.
func (p *Plan) Size() int { return 20*len(p.picks) + p.frame.Size() }
