package block

import (
	"hash/maphash"
	"math"
	"slices"
	"unsafe"
)

const (
	// A Workspace keeps poolBytes of earlier chunks to compare with. Series of weeks need more,
	// as a chunk's likely bases lie whole series back: poolSeries of those, up to maxPoolBytes.
	poolBytes, maxPoolBytes = 20 << 20, 48 << 20
	poolSeries              = 2 * neighbours
	// neighbours is how many of them, with the same timestamps, it considers as a base.
	neighbours = 32

	// Reading a chunk means decoding its chain of bases. Queries mostly read a
	// whole metric, and so the bases within it anyway; bases in other metrics
	// are extra work, and count for more.
	sameMetricWork  = 1
	otherMetricWork = 6
	maxChainWork    = 12
	// A base must save this share of a chunk to be worth that work.
	sameMetricSaving  = 0.04
	otherMetricSaving = 0.12
	// Aged values are seldom read and are kept for their size, so their chains may be longer.
	maxAgedChainWork = 24
)

// rowsKey is equal for chunks of one block with the same timestamps.
type rowsKey struct {
	writer int
	column uint32
	runs   string
}

type valuesKey struct {
	rowsKey
	hash uint64
}

// candidate is a written chunk that later ones may copy or predict from.
type candidate struct {
	key valuesKey
	profile
	metric  string
	series  int // its number among those in the pool
	payload payloadRef
	// chainStart is the lowest offset, and chainWork the work, that decoding it takes.
	chainStart int64
	chainWork  int
}

func (c *candidate) size() int { return c.profile.size() + 300 }

func (c *candidate) linkCost(metric string) (work int, saving float64) {
	if c.metric == metric {
		return c.chainWork + sameMetricWork, sameMetricSaving
	}
	return c.chainWork + otherMetricWork, otherMetricSaving
}

// extent is the range of offsets that a series needs from other records.
type extent struct{ from, to int64 }

var noExtent = extent{math.MaxInt64, 0}

func (e extent) with(c *candidate) extent {
	return extent{min(e.from, c.chainStart), max(e.to, c.payload.offset+c.payload.size)}
}

// basePool is the most recent candidates.
type basePool struct {
	seed     maphash.Seed
	byValues map[valuesKey]*candidate
	byRows   map[rowsKey][]*candidate // newest last
	queue    []*candidate             // oldest first
	bytes    int
	series   int // the number of the one being written

	values []float64
	steps  [probedSteps + 1]probedStep
}

func newBasePool() *basePool {
	return &basePool{seed: maphash.MakeSeed(), byValues: map[valuesKey]*candidate{}, byRows: map[rowsKey][]*candidate{}}
}

// startSeries does not count one that has added nothing.
func (p *basePool) startSeries() {
	if len(p.queue) > 0 {
		p.series = p.queue[len(p.queue)-1].series + 1
	}
}

func (p *basePool) isOverfull() bool {
	return p.bytes > maxPoolBytes || p.bytes > poolBytes && p.series-p.queue[0].series > poolSeries
}

func (p *basePool) clear() { *p = *newBasePool() }

func rawBytes(values []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))
}

func (p *basePool) keyOf(rows rowsKey, values []float64) valuesKey {
	return valuesKey{rows, maphash.Bytes(p.seed, rawBytes(values))}
}

// valuesOf returns those of a candidate. They are valid until the next call.
func (p *basePool) valuesOf(c *candidate) []float64 {
	p.values = c.values(p.values)
	return p.values
}

// equal returns a candidate with exactly these values, or nil.
func (p *basePool) equal(key valuesKey, values []float64) *candidate {
	if c := p.byValues[key]; c != nil && string(rawBytes(p.valuesOf(c))) == string(rawBytes(values)) {
		return c
	}
	return nil
}

// promote makes c the newest neighbour of the chunks with its timestamps.
func (p *basePool) promote(c *candidate) {
	near := slices.DeleteFunc(p.byRows[c.key.rowsKey], func(other *candidate) bool { return other == c })
	if len(near) == neighbours {
		near = slices.Delete(near, 0, 1)
	}
	p.byRows[c.key.rowsKey] = append(near, c)
}

func (p *basePool) add(c *candidate) {
	c.series = p.series
	p.promote(c)
	p.byValues[c.key], p.queue, p.bytes = c, append(p.queue, c), p.bytes+c.size()
	for p.isOverfull() {
		oldest := p.queue[0]
		p.queue[0] = nil
		p.queue, p.bytes = p.queue[1:], p.bytes-oldest.size()
		if p.byValues[oldest.key] == oldest {
			delete(p.byValues, oldest.key)
		}
		rows := oldest.key.rowsKey
		p.byRows[rows] = slices.DeleteFunc(p.byRows[rows], func(c *candidate) bool { return c == oldest })
		if len(p.byRows[rows]) == 0 {
			delete(p.byRows, rows)
		}
	}
}

// best returns the usable neighbour that promises to save c the most bits, or nil.
// ownBits is what c takes without a base.
func (p *basePool) best(c *candidate, ownBits float64, maxWork int, usable func(*candidate) bool) (best *candidate) {
	near := p.byRows[c.key.rowsKey]
	if len(near) == 0 {
		return nil
	}
	probe := newProbe(&c.profile, p.steps[:])
	bestGain := 24.0 // about what a link costs
	for _, other := range near {
		work, saving := other.linkCost(c.metric)
		if work > maxWork || !usable(other) {
			continue
		}
		if gain := probe.gain(&other.profile) - saving*ownBits/2; gain > bestGain {
			best, bestGain = other, gain
		}
	}
	return best
}
