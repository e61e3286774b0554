package summary

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/kahansum"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

const (
	// Shorter or sparser series are read about as fast as their summaries would be.
	minIntervals          = 24
	minSamplesPerInterval = 12
	// A series rises if it drops in at most one interval of so many.
	intervalsPerDrop = 4
	maxDrops         = maxIntervals / intervalsPerDrop
	// A fine summary has so many samples in each interval, which keeps it small, and so many in all.
	minSamplesPerFineInterval = 18
	minFineSamples            = 5000
	// maxValue keeps sums of any number of values far from overflowing.
	maxValue = 1e200
)

// Builder summarises one series at a time. The zero value is ready.
type Builder struct {
	// Fine makes it build fine summaries. It is set before the first series.
	Fine bool

	frame Frame
	// values has each column by interval, also where a slot is not the owner.
	values    [columns][]float64
	irregular []int64
	dropRanks []int64
	dropFroms []float64
	unfit     bool
	// histograms is nil for a series of floats.
	histograms *histogramLines

	// early has all the floats of a series, for as long as it is too short for a summary. Most never get further.
	early chunk.Samples
	// The samples of the interval that is not yet complete.
	times  []int64
	floats []float64
}

// Reset starts the next series.
func (b *Builder) Reset() {
	f := &b.frame
	f.numbers, f.ranks, f.stored = f.numbers[:0], f.ranks[:0], [slots]int{}
	for slot := range f.cells {
		f.cells[slot] = f.cells[slot][:0]
	}
	for column := range b.values {
		b.values[column] = b.values[column][:0]
	}
	b.irregular, b.dropRanks, b.dropFroms, b.unfit = b.irregular[:0], b.dropRanks[:0], b.dropFroms[:0], false
	b.times, b.floats, b.histograms, f.interval = b.times[:0], b.floats[:0], nil, 0
	b.early.Reset()
}

// Add takes the next samples, of which there is at least one.
func (b *Builder) Add(s *chunk.Samples) {
	f, times := &b.frame, s.Times
	if f.interval == 0 {
		b.begin(s)
	}
	if (s.Type == chunkenc.ValFloat) != (b.histograms == nil) || times[0] < -MaxTime || times[len(times)-1] > MaxTime {
		b.unfit = true
	}
	switch {
	case b.unfit:
	case b.isStillShort(s):
		b.early.Append(s)
	default:
		b.addToIntervals(&b.early)
		b.early.Reset()
		b.addToIntervals(s)
	}
}

// isStillShort reports whether a series of floats would get no summary if it ended with s.
func (b *Builder) isStillShort(s *chunk.Samples) bool {
	if b.histograms != nil || len(b.times) > 0 || b.early.Len()+s.Len() >= minFineSamples {
		return false
	}
	first := s.Times[0]
	if b.early.Len() > 0 {
		first = b.early.Times[0]
	}
	return b.Fine || s.Times[s.Len()-1]-first <= (minIntervals-2)*Interval
}

func (b *Builder) addToIntervals(s *chunk.Samples) {
	f, times := &b.frame, s.Times
	for from := 0; from < len(times) && !b.unfit; {
		number := f.intervalOf(times[from])
		if len(b.times) > 0 && f.intervalOf(b.times[0]) != number {
			b.closeInterval()
		}
		n, _ := slices.BinarySearch(times[from:], number*f.interval+1)
		b.times = append(b.times, times[from:from+n]...)
		if b.histograms == nil {
			b.floats = append(b.floats, s.Floats[from:from+n]...)
		}
		for i := from; b.histograms != nil && i < from+n && !b.unfit; i++ {
			b.histograms.add(s, i)
			b.unfit = b.histograms.isTooLarge(len(f.numbers))
		}
		from += n
	}
}

// begin takes the kind of a series, and its interval, from its first samples.
func (b *Builder) begin(s *chunk.Samples) {
	b.frame.interval = Interval
	if s.Type != chunkenc.ValFloat {
		b.histograms = new(histogramLines)
	}
	if !b.Fine {
		return
	}
	gaps := make([]int64, 0, 15)
	for i := 1; i < s.Len() && len(gaps) < cap(gaps); i++ {
		gaps = append(gaps, s.Times[i]-s.Times[i-1])
	}
	slices.Sort(gaps)
	switch {
	case len(gaps) == 0 || gaps[len(gaps)/2] > 2*FineInterval/minSamplesPerFineInterval:
		b.unfit = true
	case gaps[len(gaps)/2] > FineInterval/minSamplesPerFineInterval:
		b.frame.interval = 2 * FineInterval
	default:
		b.frame.interval = FineInterval
	}
}

// isIrregular picks the values whose order or sum takes care: NaN, and so stale
// markers, huge ones and minus zero.
func isIrregular(v float64) bool { return !(math.Abs(v) <= maxValue) || math.Float64bits(v) == 1<<63 }

func (b *Builder) closeInterval() {
	f, number, count := &b.frame, b.frame.intervalOf(b.times[0]), int64(len(b.times))
	if len(f.ranks) == 0 {
		f.ranks = append(f.ranks, 0)
	}
	i, end := len(f.numbers), number*f.interval
	b.unfit = b.unfit || i+1 == maxIntervals
	f.numbers, f.ranks = append(f.numbers, number), append(f.ranks, f.ranks[i]+count)
	for slot := range slots {
		row, implied := impliedRow(slot, count)
		if !implied {
			after, _ := slices.BinarySearch(b.times, end-marks[slot]+1)
			row = min(int64(after), count-1)
		}
		f.addCell(slot, int32(row), int32(end-b.times[row]))
	}
	if b.histograms == nil {
		b.closeFloats(i)
	} else if !b.histograms.closeInterval(f) {
		b.irregular = append(b.irregular, int64(i))
	}
	b.times, b.floats = b.times[:0], b.floats[:0]
}

func (b *Builder) closeFloats(i int) {
	previous := b.floats[0]
	if i > 0 {
		previous = b.values[slotLast][i-1]
	} else if isIrregular(previous) {
		previous = 0
	}
	if slices.ContainsFunc(b.floats, isIrregular) {
		// Nothing reads its values, so they are whatever costs least.
		b.irregular = append(b.irregular, int64(i))
		for row := range b.floats {
			b.floats[row] = previous
		}
	}
	for slot := range slots {
		b.values[slot] = append(b.values[slot], b.floats[b.frame.cells[slot][i].row])
	}
	b.fold(b.frame.ranks[i], previous)
}

func (b *Builder) fold(firstRank int64, previous float64) {
	lowest, highest := b.floats[0], b.floats[0]
	var sum, lost float64
	for row, v := range b.floats {
		if v < previous && len(b.dropRanks) <= maxDrops {
			b.dropRanks, b.dropFroms = append(b.dropRanks, firstRank+int64(row)), append(b.dropFroms, previous)
		}
		if v < lowest {
			lowest = v
		} else if v > highest {
			highest = v
		}
		sum, lost = kahansum.Inc(v, sum, lost)
		previous = v
	}
	b.values[columnMin] = append(b.values[columnMin], lowest)
	b.values[columnMax] = append(b.values[columnMax], highest)
	b.values[columnSum] = append(b.values[columnSum], sum+lost)
}

// Finish ends the series, and reports whether it is worth a summary.
func (b *Builder) Finish() bool {
	if b.unfit || len(b.frame.numbers)+1 < minIntervals || b.Fine && !b.isLongAndSteady() {
		return false
	}
	b.closeInterval()
	n := len(b.frame.numbers)
	return !b.unfit && b.frame.ranks[n] >= int64(n*minSamplesPerInterval) && 2*len(b.irregular) < n
}

// isLongAndSteady reports whether a graph of the series has enough samples for a
// fine summary to pay. One that is mostly gaps is quickly read anyway.
func (b *Builder) isLongAndSteady() bool {
	f, n := &b.frame, len(b.frame.numbers)
	return f.ranks[n] >= minFineSamples && 4*int64(n) >= 3*(f.numbers[n-1]-f.numbers[0])
}

// Digest stands for contents.
type Digest [sha256.Size]byte

// Frame returns the digest of the series' frame, and a function that encodes the frame.
func (b *Builder) Frame() (Digest, func() []byte) {
	lists := b.frame.lists()
	raw := slices.Grow(b.frame.opening(), 3*len(lists)*len(lists[0]))
	for _, list := range lists {
		for _, n := range list {
			raw = binary.AppendVarint(raw, n)
		}
	}
	return sha256.Sum256(raw), func() []byte { return b.frame.encode(lists) }
}

// Samples returns how many the finished series has.
func (b *Builder) Samples() int64 { return b.frame.ranks[len(b.frame.numbers)] }

// HasHistograms reports whether the series is one of native histograms.
func (b *Builder) HasHistograms() bool { return b.histograms != nil }
