package ageing

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// kind is how a series' floats are aged.
type kind int8

const (
	gauge kind = iota
	// unsure could be either. It is rounded as a counter, which keeps the promises of both.
	unsure
	counter
	// bucket is a counter that must stay in order with its family.
	bucket
	untouched
)

// plan is what the survey found of a series. Equal series share one, so they stay equal.
type plan struct {
	trend coarse.Trend
	hints hints
	// wasAged says that some of its rises may have been rounded away.
	wasAged bool
	family  *family
}

func (p *plan) kind() kind {
	t, named := &p.trend, p.hints.has(namedCounter)
	switch {
	case p.family != nil && p.family.root().staysExact:
		return untouched
	case p.family != nil:
		return bucket
	case p.hints.has(namedIdentifier):
		return untouched
	case !named && !t.MayCount() && !p.mayHaveCounted():
		return gauge
	case p.hints.has(declaredGauge) || t.Negative:
		return unsure
	case named && (t.Falls <= 1+t.Rises/8 || 2*t.Resets >= t.Falls && 2*t.Falls <= t.Rises+2):
		return counter
	case t.Falls == t.Resets && 2*t.Rises >= t.Samples:
		return counter
	}
	return unsure
}

// mayHaveCounted reports whether the exact values could have been taken for a counter's.
func (p *plan) mayHaveCounted() bool {
	before := p.trend
	// Rounding hides some rises. The levels of a gauge hide nearly all, and as many falls.
	before.Rises = min(before.Samples-before.Falls, 2*before.Rises)
	return p.wasAged && before.MayCount()
}

// family is the buckets of a classic histogram, with its count. They stay in
// order because they keep the same rows. Families that have an equal member are joined.
type family struct {
	joined *family
	// cuts has the times of the members' bucketCuts.
	cuts []int64
	// irregular members differ in their timestamps or levels, or are no counts. They stay as they are.
	irregular bool
	// staysExact is the survey's verdict.
	staysExact bool

	rows      uint64
	intervals int
	// changes has those of each member.
	changes []int
}

// gainsByLines estimates whether the members get smaller. A line costs about as much as three changes, or twice
// those that it replaces. Exact buckets predict each other well, so a small gain is none.
func (f *family) gainsByLines() bool {
	exact, aged := 0, 0
	for _, changes := range f.changes {
		exact, aged = exact+changes, aged+min(2*changes, 3*(f.intervals+len(f.cuts)))
	}
	return 3*aged < 2*exact
}

func (f *family) root() *family {
	for f.joined != nil {
		f.joined = cmp.Or(f.joined.joined, f.joined)
		f = f.joined
	}
	return f
}

// finish hands what the survey found to the family's root.
func (f *family) finish() {
	if root := f.root(); root != f {
		root.cuts, f.cuts = union(root.cuts, f.cuts), nil
		root.changes, f.changes = append(root.changes, f.changes...), nil
		root.irregular = root.irregular || f.irregular
	}
}

// findings is what one reading of a series shows.
type findings struct {
	trend coarse.Trend
	// rows is a hash of its timestamps, levels and NaNs, and contents also of its values.
	rows, contents     uint64
	fractions, wasAged bool
	cuts               []int64
	intervals          int
}

type survey struct {
	seed     maphash.Seed
	typeOf   func(metric string) model.MetricType
	plans    map[uint64]*plan
	families map[uint64]*family
	buf      []byte
}

func newSurvey(typeOf func(string) model.MetricType) *survey {
	return &survey{seed: maphash.MakeSeed(), typeOf: typeOf, plans: map[uint64]*plan{}, families: map[uint64]*family{}}
}

// familyKey returns the hash of a bucket's or count's histogram.
func familyKey(ls labels.Labels) (key uint64, isBucket, isCount bool) {
	name := ls.Get(model.MetricNameLabel)
	_, err := strconv.ParseFloat(ls.Get(model.BucketLabel), 64)
	isBucket, suffix := err == nil, "_bucket"
	if !isBucket {
		suffix, isCount = "_count", strings.HasSuffix(name, "_count")
	}
	if isBucket || isCount {
		key = labels.NewBuilder(ls).Del(model.BucketLabel).Set(model.MetricNameLabel, strings.TrimSuffix(name, suffix)).Labels().Hash()
	}
	return key, isBucket, isCount
}

// add returns nil for a series with nothing to do.
func (v *survey) add(s *series) (*plan, error) {
	key, isBucket, isCount := familyKey(s.Labels)
	f := v.families[key]
	var found findings
	var p *plan
	if s.hasWork() {
		if err := v.read(s, &found, isBucket || isCount && f != nil); err != nil {
			return nil, err
		}
		p = v.planFor(s.Labels.Get(model.MetricNameLabel), &found)
	}
	if isBucket && f == nil {
		f = &family{rows: found.rows, intervals: found.intervals}
		v.families[key] = f
	}
	if isBucket || isCount && f != nil && f.rows == found.rows {
		f.add(p, &found)
	}
	return p, nil
}

func (f *family) add(p *plan, found *findings) {
	t := &found.trend
	f.irregular = f.irregular || found.rows != f.rows || found.fractions || t.Negative || t.Falls > 8+t.Samples/16
	if !f.irregular {
		f.cuts, f.changes = union(f.cuts, found.cuts), append(f.changes, t.Rises+t.Falls)
	}
	switch {
	case p == nil:
	case t.Rises == 0 && t.Falls == 0: // constants stay as they are, and would join all families
	case p.family == nil:
		p.family = f
	case p.family.root() != f.root():
		f.root().joined = p.family.root()
	}
}

func (v *survey) planFor(metric string, found *findings) *plan {
	p := v.plans[found.contents]
	if p == nil {
		p = &plan{trend: found.trend, wasAged: found.wasAged}
		v.plans[found.contents] = p
	}
	p.hints |= hintsOf(metric, v.typeOf(metric))
	return p
}

func (v *survey) read(s *series, found *findings, inFamily bool) error {
	var rows, contents maphash.Hash
	rows.SetSeed(v.seed)
	contents.SetSeed(v.seed)
	for source := newWindows(s); ; {
		w, err := source.next()
		if w == nil {
			found.rows = rows.Sum64()
			found.contents = maphash.Comparable(v.seed, [2]uint64{found.rows, contents.Sum64()})
			return err
		}
		if w.Type != chunkenc.ValFloat {
			continue
		}
		todo := w.work()
		found.wasAged = found.wasAged || w.coarsest() != Level{}
		maphash.WriteComparable(&rows, todo)
		maphash.WriteComparable(&rows, w.Len())
		v.buf = v.buf[:0]
		for i, t := range w.Times {
			if !coarse.Finite(w.Floats[i]) {
				t = ^t
			}
			if w.priors[i].Resolution != todo.interval {
				t ^= 1 << 62
			}
			v.buf = binary.LittleEndian.AppendUint64(v.buf, uint64(t))
		}
		_, _ = rows.Write(v.buf)
		v.buf = v.buf[:0]
		for _, value := range w.Floats {
			found.trend.Add(value)
			v.buf = binary.LittleEndian.AppendUint64(v.buf, math.Float64bits(value))
		}
		_, _ = contents.Write(v.buf)
		if inFamily && todo.interval > 0 {
			found.addMemberWindow(w, todo)
		}
	}
}

// maxCount keeps the decimal places of a line between counts exact enough to stay in order.
const maxCount = 1 << 40

func (f *findings) addMemberWindow(w *window, todo work) {
	f.intervals += len(w.pieces(todo, nil))
	// What an earlier resolution has filled in is no whole number.
	for i, v := range w.Floats {
		f.fractions = f.fractions || isFraction(v) && w.priors[i].Resolution == 0 || v > maxCount && coarse.Finite(v)
	}
	for _, row := range bucketCuts(w.Floats) {
		f.cuts = append(f.cuts, w.Times[row])
	}
}

func (v *survey) finish() {
	for _, f := range v.families {
		f.finish()
	}
	for _, f := range v.families {
		f.staysExact = f.irregular || !f.gainsByLines()
	}
}
