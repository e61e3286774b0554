package summary

import (
	"cmp"
	"slices"
	"sort"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Record is the half of a summary that has a series' values. It is read for one
// Plan, and can then be used for the next series.
type Record struct {
	plan *Plan
	// flags has its columns, and needed those that are decoded.
	flags, needed columnSet
	stored        [columns][]byte
	// unusable lists the intervals that the record cannot answer, in order.
	unusable []int
	drops    []Drop
	lasts    []float64
	folded   []float64
	near     [slots]nearColumn
	// base has what to add to each slot, if isBased.
	base    *Record
	isBased bool
	// A record of histograms has a layout, and lines in place of columns.
	layout histenc.Layout
	lines  []Record
	taken  []pick
}

// Release lets go of the block and the plan, and keeps the buffers of floats.
func (r *Record) Release() {
	*r = Record{lasts: r.lasts, folded: r.folded, near: r.near, base: r.base}
	if r.base != nil {
		r.base.Release()
	}
}

// Decode reads what the plan takes of a record. It reports false if the record
// lacks that, or would leave so much unanswered that it is of no use.
func (r *Record) Decode(stored []byte, plan *Plan) (useful bool, _ error) {
	if err := r.split(stored, plan); err != nil {
		return false, err
	}
	r.needed = plan.columns(r.flags)
	if plan.from == plan.to || !r.meetsNeed() {
		return false, nil
	}
	for slot, intervals := range plan.picked {
		if plan.need == NeedEdges && !r.needed.has(slot) {
			r.unusable = append(r.unusable, intervals...)
		}
	}
	slices.Sort(r.unusable)
	r.unusable = slices.Compact(r.unusable)
	from, _ := slices.BinarySearch(r.unusable, plan.from)
	to, _ := slices.BinarySearch(r.unusable, plan.to)
	switch {
	case int64(to-from)*intervalsPerUnusable*Interval > int64(plan.to-plan.from)*plan.frame.interval:
		return false, nil
	case r.HasHistograms():
		return true, r.decodeLines()
	}
	return true, r.decodeColumns()
}

func (r *Record) meetsNeed() bool {
	need := r.plan.need
	switch {
	case r.needed&^r.flags != 0 || !r.flags.has(slotLast):
		return false
	case r.HasHistograms():
		return need == NeedEdges || need == NeedCount
	case need == NeedEdges || r.takesExtremesFromEdges():
		return r.flags&hasDrops != 0
	}
	return true
}

// takesExtremesFromEdges reports whether an interval's lowest or highest must be
// its first or last, for want of the column.
func (r *Record) takesExtremesFromEdges() bool {
	return r.plan.need == NeedMin && !r.flags.has(columnMin) || r.plan.need == NeedMax && !r.flags.has(columnMax)
}

// intervalsPerUnusable is about the half hours in half a chunk. With more that
// must be read from chunks, most chunks would be decoded anyway.
const intervalsPerUnusable = 8

// DecodeBase follows Decode, for a record that was encoded against a base.
func (r *Record) DecodeBase(stored []byte) (useful bool, _ error) {
	if r.base == nil {
		r.base = new(Record)
	}
	if err := r.base.split(stored, r.plan); err != nil {
		return false, err
	}
	r.base.needed, r.isBased = r.needed&(1<<slots-1), true
	if r.base.needed&^r.base.flags != 0 || r.HasHistograms() || r.base.HasHistograms() {
		return false, nil
	}
	return true, r.base.decodeColumns()
}

// split reads all of a record but its columns.
func (r *Record) split(stored []byte, plan *Plan) error {
	in := wire.NewReader(stored)
	r.plan, r.flags, r.drops, r.isBased = plan, columnSet(in.UpTo(2*hasHistograms-1)), r.drops[:0], false
	r.unusable = append(r.unusable[:0], plan.blind...)
	for _, i := range in.Ints(in.UpTo(len(plan.frame.numbers))) {
		r.unusable = append(r.unusable, int(i))
	}
	if r.flags&hasDrops != 0 {
		if err := r.readDrops(&in); err != nil {
			return err
		}
	}
	if r.HasHistograms() {
		r.layout = histenc.ReadLayout(&in)
	}
	for column := range r.stored {
		if r.flags.has(column) {
			r.stored[column] = in.Bytes()
		}
	}
	return in.Finish()
}

func (r *Record) readDrops(in *wire.Reader) error {
	ranks := in.Ints(in.UpTo(maxDrops))
	froms := make([]float64, len(ranks))
	if err := codec.DecodeFloats(froms, in.Bytes(), codec.Guides{}); err != nil {
		return err
	}
	for i, rank := range ranks {
		r.drops = append(r.drops, Drop{rank, froms[i]})
		if r.takesExtremesFromEdges() {
			after, _ := slices.BinarySearch(r.plan.frame.ranks, rank+1)
			r.unusable = append(r.unusable, after-1)
		}
	}
	return nil
}

func (r *Record) decodeColumns() (err error) {
	f, stored := r.plan.frame, &r.stored
	for column := 0; column < columns && err == nil; column++ {
		switch {
		case !r.needed.has(column):
		case column == slotLast:
			r.lasts = resized(r.lasts, len(f.numbers))
			err = codec.DecodeFloats(r.lasts, stored[column], codec.Guides{Times: f.ranks[1:]})
		case column < slots:
			err = r.near[column].decode(stored[column], f.stored[column])
		default:
			r.folded = resized(r.folded, len(f.numbers))
			err = codec.DecodeFloats(r.folded, stored[column], codec.Guides{Base: r.lasts})
		}
	}
	return err
}

// Run finds the first run of intervals that the record can answer and whose
// samples all lie within a span. It thins them into out, and returns a time in
// which the series has those samples and no others.
func (r *Record) Run(within timespan.Span, out *Thinned) (covered timespan.Span, found bool) {
	f := r.plan.frame
	from := sort.Search(len(f.numbers), func(i int) bool { return f.time(slotFirst, i) >= within.Min })
	to := sort.Search(len(f.numbers), func(i int) bool { return f.time(slotLast, i) > within.Max })
	from, to = max(from, r.plan.from), min(to, r.plan.to)
	at, _ := slices.BinarySearch(r.unusable, from)
	for _, i := range r.unusable[at:] {
		if i > from {
			to = min(to, i)
			break
		}
		from = i + 1
	}
	if from >= to {
		return timespan.Span{}, false
	}
	*out = Thinned{out.Times[:0], out.Values[:0], out.Ranks[:0], out.Drops[:0], nil}
	if r.plan.need.folds() {
		r.fold(from, to, out)
	} else {
		r.thin(from, to, out)
	}
	covered = within
	if r.startsAtLast() {
		covered.Min = f.time(slotLast, from)
	} else if from > 0 {
		covered.Min = max(covered.Min, f.time(slotLast, from-1)+1)
	}
	if to < len(f.numbers) {
		covered.Max = min(covered.Max, f.time(slotFirst, to)-1)
	}
	return covered, true
}

// startsAtLast reports whether a run starts at the end of its first interval, for want of its first value.
func (r *Record) startsAtLast() bool { return r.plan.need == NeedEdges && !r.needed.has(slotFirst) }

func (r *Record) value(slot, i int) float64 {
	if r.isBased {
		return r.ownValue(slot, i) + r.base.ownValue(slot, i)
	}
	return r.ownValue(slot, i)
}

func (r *Record) ownValue(slot, i int) float64 {
	c := r.plan.frame.cells[slot][i]
	if c.owner == slotLast {
		return r.lasts[i]
	}
	return r.near[c.owner].value(int(c.index), r.lasts[anchorOf(int(c.owner), i)])
}

func (r *Record) fold(from, to int, out *Thinned) {
	f, need := r.plan.frame, r.plan.need
	for i := from; i < to; i++ {
		out.Times = append(out.Times, f.time(slotLast, i))
		out.Ranks = append(out.Ranks, f.ranks[i+1]-1-f.ranks[from])
	}
	switch {
	case !r.takesExtremesFromEdges():
		out.Values = append(out.Values, r.folded[from:to]...)
	case need == NeedMax:
		for i := from; i < to; i++ {
			out.Values = append(out.Values, r.value(slotLast, i))
		}
	default:
		for i := from; i < to; i++ {
			out.Values = append(out.Values, r.value(slotFirst, i))
		}
	}
}

// thin yields the plan's picks. It adds the samples at the run's own ends, which
// windows that reach into it from outside take.
func (r *Record) thin(from, to int, out *Thinned) {
	p, f := r.plan, r.plan.frame
	base, previous := f.ranks[from], int64(-1)
	if r.startsAtLast() {
		base = f.rank(slotLast, from)
	}
	r.taken = r.taken[:0]
	add := func(slot, i int) {
		rank := f.rank(slot, i)
		if rank <= previous {
			return
		}
		var v float64
		switch {
		case p.need == NeedCount:
		case r.HasHistograms():
			r.taken = append(r.taken, pick{interval: int32(i), slot: uint8(slot)})
		default:
			v = r.value(slot, i)
		}
		out.Times, out.Values, out.Ranks = append(out.Times, f.time(slot, i)), append(out.Values, v), append(out.Ranks, rank-base)
		previous = rank
	}
	if r.startsAtLast() {
		add(slotLast, from)
	} else if p.need == NeedEdges || p.need == NeedCount {
		add(slotFirst, from)
	}
	at, _ := slices.BinarySearchFunc(p.picks, int32(from), func(pick pick, i int32) int { return cmp.Compare(pick.interval, i) })
	lastRank := f.rank(slotLast, to-1)
	for _, pick := range p.picks[at:] {
		if f.rank(int(pick.slot), int(pick.interval)) >= lastRank {
			break
		}
		add(int(pick.slot), int(pick.interval))
	}
	if p.need == NeedLastTwo && f.count(to-1) > 1 {
		add(slotBeforeLast, to-1)
	} else if p.need == NeedLastTwo && to-1 > from {
		add(slotLast, to-2)
	}
	add(slotLast, to-1)
	if len(r.taken) > 0 {
		out.Histograms = r.histogramsAt(r.taken)
	}
	for _, d := range r.drops {
		if base < d.Rank && d.Rank <= lastRank {
			out.Drops = append(out.Drops, Drop{d.Rank - base, d.From})
		}
	}
}
