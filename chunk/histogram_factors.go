package chunk

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Most float histograms come from rate(), which multiplies whole counts by one
// factor. The factored form stores each sample's factor, the whole counts, and
// what their products miss, in units of the last place.

// maxMultiple bounds the whole counts, so that chance does not pass for a factor.
const maxMultiple = 1 << 30

func product(multiple int64, factor float64) int64 {
	return histenc.CellOf(float64(multiple)*factor, true)
}

// commonFactor is Euclid's algorithm for floats that are multiples but for rounding.
func commonFactor(counts []float64, largest float64) (factor float64) {
	for _, count := range counts {
		for count > largest/maxMultiple {
			factor, count = count, math.Abs(math.Remainder(factor, count))
		}
		if factor > 0 { // the largest count has the most digits of it
			factor = largest / math.Round(largest/factor)
		}
	}
	return factor
}

// misses returns how many counts the multiples of factor do not give exactly,
// and whether they give all nearly.
func misses(counts []float64, factor float64) (n int, near bool) {
	for _, count := range counts {
		multiple := math.Round(count / factor)
		back := float64(multiple * factor)
		if !(multiple >= 0 && multiple <= maxMultiple && math.Abs(back-count) <= count*1e-12) {
			return 0, false
		}
		if back != count {
			n++
		}
	}
	return n, true
}

// findFactor prefers one like the previous sample's, which keeps the whole counts smooth.
func findFactor(counts []float64, previous float64) (best float64, found bool) {
	if n, near := misses(counts, previous); near && n == 0 {
		return previous, true
	}
	largest := slices.Max(counts)
	if !(largest > 0 && largest < math.MaxFloat64) {
		return previous, false
	}
	guess := largest / math.Round(largest/previous)
	if _, near := misses(counts, guess); !near {
		guess = commonFactor(counts, largest)
	}
	best, fewest := previous, len(counts)+1
	for _, factor := range [...]float64{previous, guess, math.Nextafter(guess, 0), math.Nextafter(guess, math.Inf(1))} {
		if n, near := misses(counts, factor); near && n < fewest {
			best, fewest, found = factor, n, true
		}
	}
	return best, found
}

// encodeFactored returns nil if many samples have no factor.
func (t *table) encodeFactored(appendFloats floatCoder) []byte {
	whole := &table{times: t.times, rows: slices.Clone(t.rows)}
	factors := make([]float64, len(t.rows))
	var counts []float64
	var corrections []int64
	previous, failures := 1.0, 0
	for i := range t.rows {
		cells := t.rows[i].Cells
		counts = counts[:0]
		for _, cell := range cells {
			counts = append(counts, histenc.CellValue(cell, true))
		}
		factor, found := findFactor(counts, previous)
		if !found {
			failures++
		}
		if failures > 8+i/4 {
			return nil
		}
		multiples := make([]int64, len(cells))
		for j, cell := range cells {
			if found {
				multiples[j] = int64(math.Round(counts[j] / factor))
			}
			corrections = append(corrections, cell-product(multiples[j], factor))
		}
		whole.rows[i].Cells, factors[i], previous = multiples, factor, factor
	}
	whole.addToCounts(-1)
	dst := wire.AppendBytes([]byte{0, formFactored}, codec.AppendFloats(nil, factors, codec.Guides{}))
	dst = wire.AppendBytes(dst, appendWhole(nil, corrections))
	return whole.appendTo(dst, appendFloats, appendWhole)
}

func (t *table) readFactored(r *wire.Reader) error {
	factors := make([]float64, len(t.times))
	if err := codec.DecodeFloats(factors, r.Bytes(), codec.Guides{}); err != nil {
		return err
	}
	storedCorrections := r.Bytes()
	if err := t.readCounted(r, decodeWhole); err != nil {
		return err
	}
	total := 0
	for i := range t.rows {
		total += len(t.rows[i].Cells)
	}
	corrections := make([]int64, total)
	if err := decodeWhole(corrections, storedCorrections); err != nil {
		return err
	}
	for i := range t.rows {
		cells := t.rows[i].Cells
		for j, multiple := range cells {
			cells[j] = product(multiple, factors[i]) + corrections[j]
		}
		corrections = corrections[len(cells):]
	}
	return nil
}
