package cost

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	maxWarnings = 5
	maxLabels   = 1000
)

// tally is the cost so far of the series that have one value.
type tally struct {
	value             string
	bytes, laterBytes float64
	series            counts
	seen              bool
}

func (t *tally) add(other *tally) {
	t.bytes += other.bytes
	t.laterBytes += other.laterBytes
	t.series.add(other.series)
}

// subtotal is what one block or head adds to a census.
type subtotal struct {
	// tallies starts with that of the series that lack the label.
	tallies     []tally
	labels      map[string]*counts
	hiddenBytes float64
	inBucket    bool
}

func newSubtotal() subtotal { return subtotal{tallies: make([]tally, 1), labels: map[string]*counts{}} }

// census is a report in the making. Blocks and heads add to it at the same time.
type census struct {
	query          Query
	window         window
	bounds         bounds
	series, values *hashSet

	mu                                    sync.Mutex // guards the rest
	tallies                               []tally
	places                                map[string]int // in tallies
	overflow                              tally
	overflowed                            bool
	labels                                map[string]*counts
	bucketBytes, hiddenBytes, unreadBytes float64
	warnings                              []string
}

func newCensus(q Query, w window, b bounds) *census {
	return &census{
		query: q, window: w, bounds: b, series: newHashSet(b.hashes), values: newHashSet(b.hashes),
		places: map[string]int{}, labels: map[string]*counts{},
	}
}

func (c *census) add(s *subtotal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range s.tallies {
		t := &s.tallies[i]
		if !t.seen {
			continue
		}
		c.tallyOf(t.value).add(t)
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

func round(bytes float64) int64 { return int64(math.Round(bytes)) }

func (c *census) report() *Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &Report{
		From: c.window.Min, To: c.window.Max, Values: len(c.tallies), Labels: c.rankedLabels(), Warnings: c.warnings,
		BucketBytes: round(c.bucketBytes), HiddenBytes: round(c.hiddenBytes), UnreadBytes: round(c.unreadBytes),
		Estimated: c.series.halvings+c.values.halvings > 0,
	}
	if c.overflowed {
		r.Warnings = append(r.Warnings, fmt.Sprintf("The label %s has more than %d values. Those met later are counted among the others, whatever they cost: "+
			"choose a shorter time or fewer series.", c.query.By, c.bounds.tallies))
	}
	leads := c.leaders()
	total, others := tally{}, c.overflow
	var rows []*tally
	for i := range c.tallies {
		if leads[i] {
			rows = append(rows, &c.tallies[i])
		} else {
			others.add(&c.tallies[i])
		}
	}
	slices.SortFunc(rows, func(a, b *tally) int { return cmp.Compare(a.value, b.value) })
	// Each row gets what it adds to the rounded sum, so that the rows add up to the total.
	next := func(t *tally) Figures {
		before := total
		total.add(t)
		f := c.figuresOf(t)
		f.Bytes = round(total.bytes) - round(before.bytes)
		f.LaterBytes = min(f.LaterBytes, f.Bytes)
		return f
	}
	for _, t := range rows {
		r.Rows = append(r.Rows, Row{t.value, next(t)})
	}
	r.Others = next(&others)
	r.Total = c.figuresOf(&total)
	return r
}

func (c *census) figuresOf(t *tally) Figures {
	return Figures{
		Bytes: round(t.bytes), BytesPerDay: perDay(t.bytes, c.window.days), LaterBytes: round(t.laterBytes), Series: t.series.all,
		NewSeries: max(t.series.all-t.series.atStart, 0), EndedSeries: max(t.series.all-t.series.atEnd, 0),
	}
}

// leaders marks the tallies that are among the highest by some figure.
func (c *census) leaders() []bool {
	leads := make([]bool, len(c.tallies))
	if len(c.tallies) <= c.bounds.rows {
		return slices.Repeat([]bool{true}, len(leads))
	}
	sorted := make([]float64, len(c.tallies))
	for _, figure := range []func(*tally) float64{
		func(t *tally) float64 { return t.bytes },
		func(t *tally) float64 { return 2*t.laterBytes - t.bytes },
		func(t *tally) float64 { return float64(t.series.all) },
		func(t *tally) float64 { return float64(t.series.all - t.series.atStart) },
		func(t *tally) float64 { return float64(t.series.all - t.series.atEnd) },
	} {
		for i := range c.tallies {
			sorted[i] = figure(&c.tallies[i])
		}
		slices.Sort(sorted)
		highest := sorted[len(sorted)-c.bounds.rows:]
		ties := 0
		for ties < len(highest) && highest[ties] == highest[0] {
			ties++
		}
		for i := range c.tallies {
			switch v := figure(&c.tallies[i]); {
			case v > highest[0]:
				leads[i] = true
			case v == highest[0] && ties > 0:
				leads[i] = true
				ties--
			}
		}
	}
	return leads
}

func (c *census) rankedLabels() (ranked []Label) {
	for name, values := range c.labels {
		if values.all > 0 {
			ranked = append(ranked, Label{name, values.all, max(values.all-values.atStart, 0)})
		}
	}
	slices.SortFunc(ranked, func(a, b Label) int { return cmp.Or(cmp.Compare(b.Values, a.Values), cmp.Compare(a.Name, b.Name)) })
	return slices.Clone(ranked[:min(len(ranked), maxLabels)])
}
