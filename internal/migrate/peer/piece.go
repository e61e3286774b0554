package peer

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
)

// Times are in milliseconds.
const (
	minute = int64(60_000)
	// pieceSamples is about a minute of work. Longer pieces make better blocks, and read fewer chunks twice.
	pieceSamples = 200_000_000
	// The latest time comes by itself, as dashboards and senders need it first.
	latestTime, latestPieceSamples = 10 * minute, 2_000_000
	// Equal time between two differences is read along if it is this short, or has so few samples.
	shortBridge, bridgeSamples = 2 * minute, 100_000
)

// nextPiece returns the first of some differences, which go from the newest back, that are read in one go.
func nextPiece(due []difference, own *tally.Tally, avoid timespan.Set, now int64) (piece []difference, times timespan.Span) {
	times, samples, most := due[0].times, due[0].theirs, int64(pieceSamples)
	if times.Max >= now-latestTime {
		most = latestPieceSamples
	}
	n := 1
	for ; n < len(due); n++ {
		next := due[n].times
		bridge := timespan.Of(next.Max+1, times.Min-1)
		if samples += due[n].theirs; samples > most || manifest.PartitionOf(next.Min) != manifest.PartitionOf(times.Max) || len(avoid.Within(bridge)) > 0 {
			break
		}
		if bridge.Length() > float64(shortBridge) && own.Samples(bridge) > bridgeSamples {
			break
		}
		times = times.Hull(next)
	}
	return due[:n], times
}

func widened(times timespan.Span, by int64) timespan.Span {
	return timespan.Of(max(times.Min, math.MinInt64+by)-by, min(times.Max, math.MaxInt64-by)+by)
}
