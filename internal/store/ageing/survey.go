package ageing

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"
	"slices"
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
	// unsure could be either, and keeps the promises of both, but for rising evenly.
	unsure
	counter
	// bucket is a counter that must stay in order with its family.
	bucket
	untouched
)

// plan is what the survey found of a series. Equal series share one, so they stay equal.
type plan struct {
	trend                       coarse.Trend
	namedCounter, declaredGauge bool
	// wasAged says that some of its rises may have been rounded away.
	wasAged bool
	family  *family
}

func (p *plan) kind() kind {
	t := &p.trend
	namedAndMayCount := p.namedCounter && !t.Negative && (t.Falls <= t.Rises/8 || 2*t.Resets >= t.Falls && 2*t.Falls <= t.Rises+2)
	mayCount := t.MayCount() || namedAndMayCount
	switch {
	case p.family != nil && p.family.root().irregular:
		return untouched
	case p.family != nil:
		return bucket
	case !mayCount && !p.mayRestartOften() && !p.mayHaveCounted():
		return gauge
	case p.declaredGauge || !mayCount:
		return unsure
	case p.namedCounter || t.Falls == t.Resets && 2*t.Rises >= t.Samples:
		return counter
	}
	return unsure
}

// mayRestartOften reports whether it could be a counter that falls about as often as it rises.
// A gauge can be called "_count" too, but no counter is reset at every eighth scrape.
func (p *plan) mayRestartOften() bool {
	return p.namedCounter && !p.trend.Negative && p.trend.Falls <= p.trend.Samples/8
}

// mayHaveCounted reports whether the exact values could have been taken for a counter's.
func (p *plan) mayHaveCounted() bool {
	before := p.trend
	before.Rises = before.Samples - before.Falls
	return p.wasAged && before.MayCount()
}

// family is the buckets of a classic histogram, with its count. They stay in
// order because they have the same knots, and steps that grow with "le".
// Families that have an equal member are joined.
type family struct {
	joined *family
	// resets has the times at which a member fell.
	resets []int64
	// unrounded has the first times of the windows whose steps would not be in order.
	unrounded []int64
	// irregular members differ in their timestamps or levels, or are no counts. They stay as they are.
	irregular bool

	// These are for the survey alone.
	rows    uint64
	starts  []int64
	members []member
}

type member struct {
	bound float64
	steps []int8 // for each window
}

func (f *family) root() *family {
	for f.joined != nil {
		f.joined = cmp.Or(f.joined.joined, f.joined)
		f = f.joined
	}
	return f
}

func addTimes(sorted, more []int64) []int64 {
	if len(more) == 0 {
		return sorted
	}
	sorted = append(sorted, more...)
	slices.Sort(sorted)
	return slices.Compact(sorted)
}

// finish hands what the survey found to the family's root.
func (f *family) finish() {
	slices.SortFunc(f.members, func(a, b member) int { return cmp.Compare(a.bound, b.bound) })
	var unrounded []int64
	for i := 1; i < len(f.members) && !f.irregular; i++ {
		for w, step := range f.members[i].steps {
			if step < f.members[i-1].steps[w] {
				unrounded = append(unrounded, f.starts[w])
			}
		}
	}
	root := f.root()
	root.unrounded = addTimes(root.unrounded, unrounded)
	root.resets = addTimes(root.resets, f.resets)
	root.irregular = root.irregular || f.irregular
	f.starts, f.members = nil, nil
}

// findings is what one reading of a series shows.
type findings struct {
	trend coarse.Trend
	// rows is a hash of its timestamps, levels and NaNs, and contents also of its values.
	rows, contents     uint64
	fractions, wasAged bool
	resets, starts     []int64
	steps              []int8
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

// familyKey returns the hash of a bucket's or count's histogram, and its upper bound.
func familyKey(ls labels.Labels) (key uint64, bound float64, isBucket, isCount bool) {
	name := ls.Get(model.MetricNameLabel)
	bound, err := strconv.ParseFloat(ls.Get(model.BucketLabel), 64)
	isBucket, suffix := err == nil, "_bucket"
	if !isBucket {
		bound, suffix, isCount = math.Inf(1), "_count", strings.HasSuffix(name, "_count")
	}
	if isBucket || isCount {
		key = labels.NewBuilder(ls).Del(model.BucketLabel).Set(model.MetricNameLabel, strings.TrimSuffix(name, suffix)).Labels().Hash()
	}
	return key, bound, isBucket, isCount
}

// add returns nil for a series with nothing to do.
func (v *survey) add(s *series) (*plan, error) {
	key, bound, isBucket, isCount := familyKey(s.Labels)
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
		f = &family{rows: found.rows, starts: found.starts}
		v.families[key] = f
	}
	if isBucket || isCount && f != nil && f.rows == found.rows {
		f.add(p, bound, &found)
	}
	return p, nil
}

func (f *family) add(p *plan, bound float64, found *findings) {
	t := &found.trend
	f.irregular = f.irregular || found.rows != f.rows || found.fractions || t.Negative || t.Falls > 8+t.Samples/16
	if !f.irregular {
		f.members = append(f.members, member{bound, found.steps})
		f.resets = addTimes(f.resets, found.resets)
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
	typ := v.typeOf(metric)
	hasSuffix := func(suffix string) bool { return strings.HasSuffix(metric, suffix) }
	p.namedCounter = p.namedCounter || typ == model.MetricTypeCounter || slices.ContainsFunc([]string{"_total", "_count", "_sum", "_bucket"}, hasSuffix)
	p.declaredGauge = p.declaredGauge || typ == model.MetricTypeGauge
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
			v.buf = binary.LittleEndian.AppendUint64(v.buf, uint64(t))
		}
		_, _ = rows.Write(v.buf)
		v.buf = v.buf[:0]
		for _, value := range w.Floats {
			found.trend.Add(value)
			v.buf = binary.LittleEndian.AppendUint64(v.buf, math.Float64bits(value))
		}
		_, _ = contents.Write(v.buf)
		if inFamily {
			found.addMemberWindow(w, todo)
		}
	}
}

// maxCount keeps the decimal places of a line between counts exact enough to stay in order.
const maxCount = 1 << 40

func (f *findings) addMemberWindow(w *window, todo work) {
	for i, v := range w.Floats {
		f.fractions = f.fractions || coarse.Finite(v) && (v != math.Trunc(v) || v > maxCount)
		if i > 0 && v < w.Floats[i-1] {
			f.resets = append(f.resets, w.Times[i])
		}
	}
	bound := coarse.CounterBound(w.Floats, w.Times, todo.share)
	f.starts, f.steps = append(f.starts, w.Times[0]), append(f.steps, int8(bound.UpShift()))
}

func (v *survey) finish() {
	for _, f := range v.families {
		f.finish()
	}
}
