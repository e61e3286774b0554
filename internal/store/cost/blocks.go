package cost

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/model/labels"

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
	// share is how much of that lifetime is in the window, and laterShare in its second half.
	share, laterShare float64
	presence          presence
	used              bool
}

// blockScan is an index.Scanner.
type blockScan struct {
	subtotal
	census *census
	series batcher
	// needed is how many matchers fail for a series that lacks their label.
	needed int32
	// commonBytes is each series' part of all but the records.
	commonBytes float64
	visible     *visibleSeries // nil if nothing is hidden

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
	s := &blockScan{
		subtotal: newSubtotal(), census: c, series: batcher{set: c.series},
		commonBytes: float64(b.Size-recordBytes) / float64(series),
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
		s.visible = newVisibleSeries(overlay.FromBlock(ctx, r, mask, c.window.Min, c.window.Max, c.query.Matchers))
	}
	if err := r.Scan(ctx, s, c.query.Matchers); err != nil {
		return err
	}
	if s.visible != nil && s.visible.set.Err() != nil {
		return s.visible.set.Err()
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
	w := &s.census.window
	g := group{share: w.ShareOf(timespan.Of(minTime, maxTime)), laterShare: w.later.ShareOf(timespan.Of(minTime, maxTime)), presence: w.presenceOf(minTime, maxTime)}
	for _, symbol := range shared {
		g.add(&s.symbols[symbol])
	}
	s.groups = append(s.groups, g)
	s.shared = append(s.shared, shared...)
	s.sharedEnds = append(s.sharedEnds, len(s.shared))
}

func (s *blockScan) Row(number int, size int64, own []uint32) {
	g := &s.groups[number]
	series := g.traits
	for _, symbol := range own {
		series.add(&s.symbols[symbol])
	}
	// No writer gives a series the same label twice, but a file may claim it.
	if g.presence == 0 || series.met != s.needed || int(series.tally) >= len(s.tallies) {
		return
	}
	bytes := float64(size) + s.commonBytes
	if s.visible != nil && !s.visible.take(series.hash) {
		s.hiddenBytes += bytes * g.share
		return
	}
	g.used = true
	for _, symbol := range own {
		s.presence[symbol] |= g.presence
	}
	t := &s.tallies[series.tally]
	t.seen = true
	t.bytes += bytes * g.share
	t.laterBytes += bytes * g.laterShare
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
