package cost

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// traits is what some label pairs say about a series. Those of its pairs add up.
type traits struct {
	hash  uint64
	tally int32 // its place in the subtotal
	// met counts the matchers that need a label and are met. One that fails makes it negative.
	met int32
}

const failed = -1 << 16

func (t *traits) add(other *traits) {
	t.hash += other.hash
	t.tally += other.tally
	t.met += other.met
}

// group is series with one lifetime.
type group struct {
	traits
	lifetime timespan.Span
	presence presence
	used     bool
}

// blockScan is an index.Locator.
type blockScan struct {
	subtotal
	census *census
	reach  timespan.Span
	series batcher
	// needed is how many matchers fail for a series that lacks their label.
	needed  int32
	placer  placer
	sampler sampler
	// details counts the tallies that have one.
	details int
	// entry is that of the next row.
	entry   index.Entry
	visible *visibleSeries // nil if nothing is hidden

	names    []labelRun
	symbols  []traits
	presence []presence // of each symbol
	groups   []group
	// shared has the symbols of all groups, and sharedEnds where each group's end.
	shared     []uint32
	sharedEnds []int
}

// labelRun is the symbols of one label name, from first on.
type labelRun struct {
	name  string
	hash  uint64
	first int
}

func (c *census) addBlock(ctx context.Context, st *catalog.State, i int) error {
	r, err := st.Handles[i].Reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	b := &st.Manifest.Blocks[i]
	series, recordBytes := r.Totals()
	times, slots, share := r.Breakdown().Timestamps, c.window.slots.over(b.Span()), c.shares[b.ID]
	s := &blockScan{
		subtotal: newSubtotal(), census: c, reach: c.window.reach(), series: batcher{set: c.series}, sampler: newSampler(b, share),
		placer: placer{
			reader: r, slots: slots, placed: make([]float64, len(slots)), decodes: !b.Evicted || share == 1,
			timeBytes: float64(times) / float64(series), indexBytes: float64(b.Size-recordBytes-times) / float64(series),
		},
	}
	s.bars = make([]float64, len(c.window.bars))
	if b.Evicted && c.bucketFailed.Load() {
		s.sampler = noReads
	} else if b.Evicted && share == 1 {
		r.FetchRecords()
	}
	s.inBucket = b.Evicted
	for _, m := range c.query.Matchers {
		if !m.Matches("") {
			s.needed++
		}
	}
	// Expired samples cost as much as any, until they leave the disk.
	mask := st.MaskOf(i, overlay.ShowAll())
	if _, alike := mask.TreatsAllAlike(math.MinInt64); !alike {
		s.visible = newVisibleSeries(overlay.FromBlock(ctx, r, mask, c.window.reach().Min, c.window.Max, c.query.Matchers))
	}
	if err := r.Scan(ctx, s, c.query.Matchers); err != nil {
		return err
	}
	if s.visible != nil && s.visible.set.Err() != nil {
		return s.visible.set.Err()
	}
	for i := range s.tallies {
		s.placeWaiting(&s.tallies[i])
	}
	s.series.flush()
	s.countValues()
	c.add(&s.subtotal)
	return nil
}

func (s *blockScan) Symbol(name, value string) {
	if len(s.names) == 0 || s.names[len(s.names)-1].name != name {
		s.names = append(s.names, labelRun{name, nameHash(name), len(s.symbols)})
	}
	t := traits{hash: pairHash(s.names[len(s.names)-1].hash, value)}
	if name == s.census.query.By {
		t.tally = int32(len(s.tallies))
		s.tallies = append(s.tallies, tally{value: value})
	}
	for _, m := range s.census.query.Matchers {
		switch {
		case m.Name != name:
		case !m.Matches(value):
			t.met = failed
		case !m.Matches(""):
			t.met++
		}
	}
	s.symbols = append(s.symbols, t)
	s.presence = append(s.presence, 0)
}

func (s *blockScan) Group(minTime, maxTime int64, shared []uint32) {
	g := group{lifetime: timespan.Of(minTime, maxTime), presence: s.census.window.presenceOf(minTime, maxTime)}
	for _, symbol := range shared {
		g.add(&s.symbols[symbol])
	}
	s.groups = append(s.groups, g)
	s.shared = append(s.shared, shared...)
	s.sharedEnds = append(s.sharedEnds, len(s.shared))
}

func (s *blockScan) Locate(series index.Entry) { s.entry = series }

func (s *blockScan) Row(number int, _ int64, own []uint32) {
	g := &s.groups[number]
	series := g.traits
	for _, symbol := range own {
		series.add(&s.symbols[symbol])
	}
	// No writer gives a series the same label twice, but a file may claim it.
	if !s.reach.Overlaps(g.lifetime) || series.met != s.needed || int(series.tally) >= len(s.tallies) {
		return
	}
	if s.visible != nil && !s.visible.take(series.hash) {
		s.hiddenBytes += s.placer.bytesOf(&s.entry) * s.census.window.ShareOf(g.lifetime)
		return
	}
	t := &s.tallies[series.tally]
	s.place(t, &s.entry)
	if g.presence == 0 {
		return // it is only in the time before
	}
	g.used = true
	for _, symbol := range own {
		s.presence[symbol] |= g.presence
	}
	t.meet(g.lifetime)
	s.series.add(sighting{series.hash, &t.series, g.presence})
}

func (s *blockScan) countValues() {
	start := 0
	for i, end := range s.sharedEnds {
		if g := &s.groups[i]; g.used {
			for _, symbol := range s.shared[start:end] {
				s.presence[symbol] |= g.presence
			}
		}
		start = end
	}
	values := batcher{set: s.census.values}
	end := len(s.symbols)
	for i := len(s.names) - 1; i >= 0; i-- {
		label, count := s.names[i], &counts{}
		s.labels[label.name] = count
		for symbol := label.first; symbol < end; symbol++ {
			if s.presence[symbol] != 0 {
				values.add(sighting{s.symbols[symbol].hash, count, s.presence[symbol]})
			}
		}
		end = label.first
	}
	values.flush()
}

// visibleSeries walks what a mask leaves of a block, in step with a scan of it.
type visibleSeries struct {
	set  *overlay.Set
	next uint64
	more bool
}

func newVisibleSeries(in *overlay.Input) *visibleSeries {
	v := &visibleSeries{set: overlay.NewSet(in)}
	v.advance()
	return v
}

func (v *visibleSeries) advance() {
	v.next, v.more = 0, v.set.Next()
	if v.more {
		v.set.Labels.Range(func(l labels.Label) { v.next += pairHash(nameHash(l.Name), l.Value) })
	}
}

// take reports whether the scan's next series is visible.
func (v *visibleSeries) take(hash uint64) bool {
	if !v.more || v.next != hash {
		return false
	}
	v.advance()
	return true
}
