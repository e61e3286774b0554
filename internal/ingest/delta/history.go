package delta

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// total is a sample of a cumulative series. since is its start time, which all samples from one zero on share.
type total struct {
	since, at int64
	amount
}

// About what a total costs until it is committed, in bytes.
const (
	totalCost  = 300
	bucketCost = 32
)

func (a amount) cost() int {
	if a.histogram == nil {
		return totalCost
	}
	return totalCost + bucketCost*(len(a.histogram.PositiveBuckets)+len(a.histogram.NegativeBuckets))
}

// startsAnew reports whether a stored total does not count on from the one before it.
func (t total) startsAnew(before total, rises bool) bool {
	return t.size() == 0 && t.since != before.since || rises && t.size() < before.size()
}

// history is the part of a series that some deltas need, and may change.
type history struct {
	// totals start with the last one before the deltas, if there is one.
	totals []total
	cost   int
	// cut says that the series goes on after totals, at more than the allowed cost.
	cut bool
}

// readHistory returns the history of deltas of one series, which are in order of time.
func readHistory(ctx context.Context, db *store.Store, key []byte, deltas []*Delta, maxCost int) (h history, err error) {
	first := deltas[0]
	from := first.End
	for _, d := range deltas {
		from = min(from, d.End-d.reach())
	}
	// Mostly a delta starts where the last one ended, which is in memory.
	const slack = 1000
	for _, back := range [...]int64{min(first.interval()+slack, hour), hour, maxSilence} {
		h = history{}
		err = db.ReadSeries(ctx, key, min(from, first.End-back), func(samples chunkenc.Iterator) error {
			h.read(samples, from, deltas[len(deltas)-1], typical(deltas), maxCost)
			return samples.Err()
		})
		if err != nil || len(h.totals) > 0 && h.totals[0].at < first.End {
			break
		}
	}
	return h, err
}

func (h *history) read(samples chunkenc.Iterator, from int64, last, like *Delta, maxCost int) {
	for typ := samples.Next(); typ != chunkenc.ValNone; typ = samples.Next() {
		next, isTotal := totalAt(samples, typ, like.Histogram != nil)
		switch {
		case !isTotal:
			continue
		case next.at < from:
			h.totals = append(h.totals[:0], next)
			continue
		case h.endsBefore(next, last):
			return
		case h.cost > maxCost && next.at > last.End || h.cost > maxCost+maxPieceCost:
			h.cut = true
			return
		}
		h.totals = append(h.totals, next)
		h.cost += next.cost()
	}
}

// endsBefore reports whether next, and all after it, is out of the reach of any delta up to last.
func (h *history) endsBefore(next total, last *Delta) bool {
	if len(h.totals) == 0 || h.totals[len(h.totals)-1].at < last.End {
		return next.at-last.End > maxSilence
	}
	return next.at > last.End+last.reach() && next.startsAnew(h.totals[len(h.totals)-1], last.Rises)
}

// totalAt returns the current sample, unless it is a staleness marker or of a type that cannot be added to.
func totalAt(samples chunkenc.Iterator, typ chunkenc.ValueType, ofHistograms bool) (_ total, isTotal bool) {
	t := total{since: samples.AtST(), at: samples.AtT()}
	var number float64
	switch {
	case typ == chunkenc.ValFloat && !ofHistograms:
		_, number = samples.At()
		t.amount = amountOf(number, nil)
	case typ == chunkenc.ValHistogram && ofHistograms:
		_, h := samples.AtHistogram(nil)
		if !isSummable(h) {
			return t, false
		}
		number, t.amount = h.Sum, amountOf(0, h)
	default:
		return t, false
	}
	return t, !math.IsNaN(number) && !math.IsInf(number, 0)
}
