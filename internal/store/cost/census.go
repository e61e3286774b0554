package cost

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	maxWarnings = 5
	maxLabels   = 1000
)

// tally is the cost so far of the series that have one value.
type tally struct {
	value string
	// bytes is in the window, and the others in its periods of those names.
	bytes, laterBytes, recentBytes, previousBytes float64
	// bars is nil beyond the bounds, and lacks bytes if it was so in some block.
	bars   []float64
	series counts
	// seen says that it has series in the window. They live within lifetime.
	seen     bool
	lifetime timespan.Span

	// Only the scan of a block uses these.
	placed bool
	detail *detail
}

func (t *tally) meet(lifetime timespan.Span) {
	if t.seen {
		lifetime = lifetime.Hull(t.lifetime)
	}
	t.seen, t.lifetime = true, lifetime
}

func (t *tally) add(other *tally) {
	t.bytes += other.bytes
	t.laterBytes += other.laterBytes
	t.recentBytes += other.recentBytes
	t.previousBytes += other.previousBytes
	t.series.add(other.series)
	if other.seen {
		t.meet(other.lifetime)
	}
}

func addBars(sum, bars []float64) {
	for i, bytes := range bars {
		sum[i] += bytes
	}
}

// subtotal is what one block or head adds to a census.
type subtotal struct {
	// tallies starts with that of the series that lack the label.
	tallies           []tally
	labels            map[string]*counts
	hiddenBytes       float64
	bars              []float64
	inBucket, sampled bool
}

func newSubtotal() subtotal { return subtotal{tallies: make([]tally, 1), labels: map[string]*counts{}} }

// census is a report in the making. Blocks and heads add to it at the same time.
type census struct {
	query          Query
	window         window
	bounds         bounds
	series, values *hashSet
	// shares is that of reading.shares.
	shares map[manifest.FileID]float64
	// charted, if not nil, has the only values that get bars.
	charted map[string]bool
	// bucketFailed spares each further block the wait for a bucket that is down.
	bucketFailed atomic.Bool

	mu                                    sync.Mutex // guards the rest
	tallies                               []tally
	places                                map[string]int // in tallies
	overflow                              tally
	overflowed, sampled                   bool
	bars                                  []float64
	withBars                              int // counts the tallies that have some
	labels                                map[string]*counts
	bucketBytes, hiddenBytes, unreadBytes float64
	warnings                              []string
}

func newCensus(q Query, w window, b bounds) *census {
	return &census{
		query: q, window: w, bounds: b, series: newHashSet(b.hashes), values: newHashSet(b.hashes),
		places: map[string]int{}, labels: map[string]*counts{}, bars: make([]float64, len(w.bars)),
	}
}

func (c *census) add(s *subtotal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range s.tallies {
		t := &s.tallies[i]
		if !t.seen && !t.placed {
			continue
		}
		sum := c.tallyOf(t.value)
		sum.add(t)
		if sum.bars == nil && t.bars != nil && (c.withBars < c.bounds.detailed || c.charted != nil) {
			sum.bars, c.withBars = make([]float64, len(t.bars)), c.withBars+1
		}
		if sum.bars != nil {
			addBars(sum.bars, t.bars)
		}
		if s.inBucket {
			c.bucketBytes += t.bytes
		}
	}
	for name, values := range s.labels {
		if c.labels[name] == nil {
			c.labels[strings.Clone(name)] = &counts{}
		}
		c.labels[name].add(*values)
	}
	c.hiddenBytes += s.hiddenBytes
	c.sampled = c.sampled || s.sampled
	addBars(c.bars, s.bars)
}

func (c *census) tallyOf(value string) *tally {
	place, known := c.places[value]
	if known {
		return &c.tallies[place]
	}
	if len(c.tallies) == c.bounds.tallies {
		c.overflowed = true
		return &c.overflow
	}
	value = strings.Clone(value) // or it would keep a page of an index alive
	c.places[value] = len(c.tallies)
	c.tallies = append(c.tallies, tally{value: value})
	return &c.tallies[len(c.tallies)-1]
}

func (c *census) addUnread(b *manifest.Block, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unreadBytes += float64(b.Size) * c.window.ShareOf(b.Span())
	if len(c.warnings) < maxWarnings {
		c.warnings = append(c.warnings, fmt.Sprintf("Block %s is left out: %v", b.Name(), err))
	}
}
