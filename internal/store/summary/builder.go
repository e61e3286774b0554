package summary

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/kahansum"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	// Shorter or sparser series are read about as fast as their summaries would be.
	minIntervals          = 24
	minSamplesPerInterval = 12
	// A series rises if it drops in at most one interval of so many.
	intervalsPerDrop = 4
	maxDrops         = maxIntervals / intervalsPerDrop
	// maxValue keeps sums of any number of values far from overflowing.
	maxValue = 1e200
)

// Builder summarises one series at a time. The zero value is ready.
type Builder struct {
	frame Frame
	// values has each column by interval, also where a slot is not the owner.
	values    [columns][]float64
	irregular []int64
	dropRanks []int64
	dropFroms []float64
	unfit     bool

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
	b.times, b.floats = b.times[:0], b.floats[:0]
}

// Add takes the next samples, of which there is at least one.
func (b *Builder) Add(s *chunk.Samples) {
	times, floats := s.Times, s.Floats
	if s.Type != chunkenc.ValFloat || times[0] < -MaxTime || times[len(times)-1] > MaxTime {
		b.unfit = true
	}
	for len(times) > 0 && !b.unfit {
		if len(b.times) > 0 && intervalOf(b.times[0]) != intervalOf(times[0]) {
			b.closeInterval()
		}
		n, _ := slices.BinarySearch(times, intervalOf(times[0])*Interval+1)
		b.times, b.floats = append(b.times, times[:n]...), append(b.floats, floats[:n]...)
		times, floats = times[n:], floats[n:]
	}
}

// isIrregular picks the values whose order or sum takes care: NaN, and so stale
// markers, huge ones and minus zero.
func isIrregular(v float64) bool { return !(math.Abs(v) <= maxValue) || math.Float64bits(v) == 1<<63 }

func (b *Builder) closeInterval() {
	f, number, count := &b.frame, intervalOf(b.times[0]), int64(len(b.times))
	if len(f.ranks) == 0 {
		f.ranks = append(f.ranks, 0)
	}
	i := len(f.numbers)
	b.unfit = b.unfit || i+1 == maxIntervals
	f.numbers, f.ranks = append(f.numbers, number), append(f.ranks, f.ranks[i]+count)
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
		row, implied := impliedRow(slot, count)
		if !implied {
			after, _ := slices.BinarySearch(b.times, number*Interval-marks[slot]+1)
			row = min(int64(after), count-1)
		}
		f.addCell(slot, int32(row), int32(number*Interval-b.times[row]))
		b.values[slot] = append(b.values[slot], b.floats[row])
	}
	b.fold(f.ranks[i], previous)
	b.times, b.floats = b.times[:0], b.floats[:0]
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
	if b.unfit || len(b.frame.numbers)+1 < minIntervals {
		return false
	}
	b.closeInterval()
	n := len(b.frame.numbers)
	return !b.unfit && b.frame.ranks[n] >= int64(n*minSamplesPerInterval) && 2*len(b.irregular) < n
}

// Digest stands for contents.
type Digest [sha256.Size]byte

// Frame returns the digest of the series' frame, and a function that encodes the frame.
func (b *Builder) Frame() (Digest, func() []byte) {
	lists := b.frame.lists()
	raw := wire.AppendCount(make([]byte, 0, 3*len(lists)*len(lists[0])), len(lists[0]))
	for _, list := range lists {
		for _, n := range list {
			raw = binary.AppendVarint(raw, n)
		}
	}
	return sha256.Sum256(raw), func() []byte { return encodeFrame(lists) }
}

// Samples returns how many the finished series has.
func (b *Builder) Samples() int64 { return b.frame.ranks[len(b.frame.numbers)] }
