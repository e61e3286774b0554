// Package summary keeps a few figures of each half hour of a series, from which
// long queries get exact answers without reading its samples.
//
// A summary has two halves. Its Frame depends on timestamps alone, so the series
// of a target share one: it says how many samples each interval has, and names
// some of them, the slots. Its Record has the values in those slots, the lowest,
// highest and sum of each interval, and each place where a counter fell.
//
// Reading goes in three steps. A Plan works out, for a Frame and the Windows of
// a query, which slots the windows' edges fall on. A Record then yields just
// those samples, as a Thinned series. Intervals that it cannot answer are left
// to the caller, who reads their samples.
//
// A series that is scraped often has a second, fine summary of five or ten
// minutes, for the steps of shorter graphs.
//
// docs/formats/summaries.md specifies the format.
package summary

import "github.com/prometheus/prometheus/model/histogram"

// Interval is the milliseconds that are summarised together. Like a window of
// PromQL, an interval has its end and not its start. It ends at a multiple of this.
const Interval = 30 * 60 * 1000

// FineInterval is the shortest interval of a fine summary. Any other is a multiple of it.
const FineInterval = 5 * 60 * 1000

// MaxTime bounds the size of the timestamps and durations that this package
// computes with, so that nothing overflows.
const MaxTime = 1 << 58

// The columns of a record. The slots come first.
const (
	slotLast = iota
	slotFirst
	slotBeforeLast
	slotMark15s
	slotMark30s
	slotMark1m
	slotMark5m
	columnMin
	columnMax
	columnSum
	columns

	slots = columnMin
)

// marks has, for a slot that is the first sample after some time, how long
// before the end of the interval that time is. Windows often start there.
var marks = [slots]int64{slotMark15s: 15_000, slotMark30s: 30_000, slotMark1m: 60_000, slotMark5m: 300_000}

// columnSet has a bit for each column.
type columnSet uint16

func (s columnSet) has(column int) bool { return s>>column&1 == 1 }

// intervalOf returns the number of the interval that has t: its end, in intervals.
func (f *Frame) intervalOf(t int64) int64 { return -floorDiv(-t, f.interval) }

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}

// Need is what a function has to know of the samples in a window.
type Need uint8

// The needs. All but NeedAll can be met by a summary.
const (
	NeedAll     Need = iota
	NeedLast         // the last sample
	NeedLastTwo      // the last two
	NeedCount        // how many there are, and the times of the first and last
	NeedEdges        // that, their values, and the drops between them
	NeedMin
	NeedMax
	NeedSum // with the count
)

func (n Need) folds() bool { return n >= NeedMin }

// Thinned is a run of a series with only the samples that a Need takes. For
// NeedMin, NeedMax and NeedSum, each stands for all since the one before it.
type Thinned struct {
	Times  []int64
	Values []float64
	// Ranks has each sample's place among all samples of the run. It is nil if
	// none is left out, and Drops is then not set.
	Ranks []int64
	Drops []Drop
	// Histograms has the samples of a summary of native histograms, for NeedEdges.
	// No count falls between them.
	Histograms []histogram.FloatHistogram
}

// Rank returns the place of sample i among all samples of the run.
func (t *Thinned) Rank(i int) int64 {
	if t.Ranks == nil {
		return int64(i)
	}
	return t.Ranks[i]
}

// Drop says that the sample at Rank is below the one before it, which was From.
type Drop struct {
	Rank int64
	From float64
}
