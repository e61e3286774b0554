package ha

import (
	"cmp"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/value"
)

// Sample is enough of one to tell it from another replica's.
type Sample struct {
	Time int64
	// Bits are those of a float, or a hash of a histogram. Every staleness marker has value.StaleNaN.
	Bits uint64
}

func (s Sample) isStale() bool { return s.Bits == value.StaleNaN }

// intervalSamples is how many samples on each side show the interval in a Backfill.
// It is more than neighbours, as a file's lines may come in any order.
const intervalSamples = 16

// Reach returns how far from a sample those of the store matter to a Backfill.
func (o *Options) Reach() int64 { return max(lookBack, o.Failover.Milliseconds()) }

// Near returns how far apart two samples can be and still stand for each other.
func (o *Options) Near() int64 { return max(longestInterval, o.Failover.Milliseconds()) }

// Backfill is the rule for a replica's history, which comes as long stretches of
// one series. As it sees both sides whole, it needs no table.
type Backfill struct {
	failover int64
	// stored has the store's samples, and markers the times of its staleness markers.
	stored  []storedSample
	markers []int64

	// interval is the scrape interval around the samples before intervalEnd, or 0.
	interval    int64
	intervalEnd int
}

type storedSample struct {
	Sample
	// own says that the replica has this very sample, and rival that it has another in its place.
	own, rival bool
}

// Start begins a series, of which Stored is then given what the store has.
func (b *Backfill) Start(options *Options) {
	*b = Backfill{failover: options.Failover.Milliseconds(), stored: b.stored[:0], markers: b.markers[:0]}
}

// Stored takes the store's next sample.
func (b *Backfill) Stored(s Sample) {
	if s.isStale() {
		b.markers = append(b.markers, s.Time)
	} else {
		b.stored = append(b.stored, storedSample{Sample: s})
	}
}

// IsEmpty reports whether the store has nothing that could keep a sample out.
func (b *Backfill) IsEmpty() bool { return len(b.stored) == 0 }

// Judge clears keep[i] for each of a replica's next samples that another replica's stands for.
func (b *Backfill) Judge(sent []Sample, keep []bool) {
	if len(sent) == 0 {
		return
	}
	b.walk(sent, func(i, at int) {
		if at < len(b.stored) && b.stored[at].Sample == sent[i] {
			b.stored[at].own = true
		}
	})
	b.intervalEnd = 0
	b.walk(sent, func(i, at int) {
		if !b.isStored(sent[i], at) && b.isSameScrape(sent[i], at, b.oneScrape(sent, i, at)) {
			keep[i] = false
		}
	})
	b.walk(sent, func(i, at int) {
		if keep[i] && !sent[i].isStale() && !b.isStored(sent[i], at) && b.isNearRival(sent[i].Time, at) {
			keep[i] = false
		}
	})
}

// walk visits each sample with the place of the first stored one that is not before it.
func (b *Backfill) walk(sent []Sample, visit func(i, at int)) {
	at, _ := slices.BinarySearchFunc(b.stored, sent[0].Time, func(s storedSample, t int64) int { return cmp.Compare(s.Time, t) })
	for i, s := range sent {
		for at < len(b.stored) && b.stored[at].Time < s.Time {
			at++
		}
		visit(i, at)
	}
}

func (b *Backfill) isStored(s Sample, at int) bool {
	return at < len(b.stored) && b.stored[at].Sample == s
}

// oneScrape returns the distance under which two samples cannot be of one replica.
func (b *Backfill) oneScrape(sent []Sample, i, at int) int64 {
	if i >= b.intervalEnd {
		b.interval, b.intervalEnd = math.MaxInt64, i+intervalSamples
		for j := max(i-intervalSamples, 1); j < min(b.intervalEnd+intervalSamples, len(sent)); j++ {
			if !sent[j-1].isStale() && !sent[j].isStale() {
				b.interval = min(b.interval, sent[j].Time-sent[j-1].Time)
			}
		}
		// The store may have two copies from before, so it is asked only if the replica shows no interval.
		for j := max(at-intervalSamples, 1); len(sent) < intervalSamples && j < min(at+intervalSamples, len(b.stored)); j++ {
			b.interval = min(b.interval, b.stored[j].Time-b.stored[j-1].Time)
		}
	}
	switch {
	case b.interval == math.MaxInt64:
		return min(b.failover, shortestInterval*9/10)
	case b.interval > longestInterval:
		return min(b.failover, longestInterval*9/10)
	}
	return max(b.interval*9/10, 1)
}

// isSameScrape reports whether a neighbour in the store is too near to be the replica's, and marks it as a rival.
func (b *Backfill) isSameScrape(s Sample, at int, near int64) (found bool) {
	for j := max(at-1, 0); j <= min(at, len(b.stored)-1); j++ {
		other, within := &b.stored[j], near
		if j == at && j > 0 && b.isMarkedBetween(b.stored[j-1].Time, s.Time) {
			within = max(near/2, 1) // the series would stay stale until that neighbour
		}
		if !other.own && max(other.Time-s.Time, s.Time-other.Time) < within {
			other.rival, found = true, true
		}
	}
	return found
}

// isNearRival keeps ha.failover_timeout between two replicas, unless a marker has ended the other's turn.
func (b *Backfill) isNearRival(t int64, at int) bool {
	if at > 0 {
		before := &b.stored[at-1]
		if b.isMarkedBetween(before.Time, t) {
			return false
		}
		if before.rival && t-before.Time < b.failover {
			return true
		}
	}
	return at < len(b.stored) && b.stored[at].rival && b.stored[at].Time-t < b.failover
}

// isMarkedBetween reports whether the store has a marker after from, and not after to.
func (b *Backfill) isMarkedBetween(from, to int64) bool {
	i, _ := slices.BinarySearch(b.markers, from+1)
	return i < len(b.markers) && b.markers[i] <= to
}

// Backfilled is a set of series that have got samples past every Appender.
type Backfilled struct{ ids []seriesID }

// Add adds a series by its key.
func (s *Backfilled) Add(key []byte) { s.ids = append(s.ids, idOf(key)) }

// Forget makes the next samples of these series ask the store what it has now.
func (d *Deduplicator) Forget(series *Backfilled) {
	for _, id := range series.ids {
		d.table.forget(id)
	}
}
