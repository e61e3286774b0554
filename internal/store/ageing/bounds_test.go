package ageing

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
)

const (
	seeds = 8
	// oneWindow is few enough samples to be aged together.
	oneWindow = 1200
)

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// column is a series of floats before and after.
type column struct {
	name        string
	times       []int64
	exact, aged []float64
}

func columnsOf(t *testing.T, exact, aged stored) (columns []column) {
	t.Helper()
	require.Len(t, aged.series, len(exact.series))
	for i, s := range exact.series {
		before, after := s.Batches[0], aged.series[i].Batches[0]
		require.True(t, slices.Equal(before.Times, after.Times))
		if before.Type == chunkenc.ValFloat {
			columns = append(columns, column{s.Labels.String(), before.Times, before.Floats, after.Floats})
		}
	}
	return columns
}

// finite checks that the other values have kept their bits, and leaves them out.
func (c column) finite(t *testing.T) column {
	t.Helper()
	kept := column{name: c.name}
	for i, v := range c.exact {
		if isFinite(v) {
			kept.times, kept.exact, kept.aged = append(kept.times, c.times[i]), append(kept.exact, v), append(kept.aged, c.aged[i])
		} else if math.Float64bits(v) != math.Float64bits(c.aged[i]) {
			t.Fatalf("%s, row %d: %v became %v", c.name, i, v, c.aged[i])
		}
	}
	return kept
}

func (c column) requireNear(t *testing.T, what string, want, got, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Fatalf("%s, %s: %v became %v, which is not within %v", c.name, what, want, got, within)
	}
}

// eachRange visits the first and the last row that a query's range holds, as it slides over the samples.
func (c column) eachRange(length int64, visit func(first, last int)) {
	for _, t := range c.times {
		for _, end := range [...]int64{t, t + length} {
			first, _ := slices.BinarySearch(c.times, end-length+1)
			after, _ := slices.BinarySearch(c.times, end+1)
			if first < after {
				visit(first, after-1)
			}
		}
	}
}

// requireRounded checks each value against its own size, and against the movement in each five minutes that hold it.
func (c column) requireRounded(t *testing.T, share float64) {
	t.Helper()
	errs := make([]float64, len(c.exact))
	for i, v := range c.exact {
		c.requireNear(t, "a value", v, c.aged[i], share*math.Abs(v))
		errs[i] = math.Abs(c.aged[i] - v)
	}
	c.eachRange(fiveMinutes, func(first, last int) {
		rows := c.exact[first : last+1]
		c.requireNear(t, "the error in five minutes", 0, slices.Max(errs[first:last+1]), share*(slices.Max(rows)-slices.Min(rows)))
	})
}

// increase is PromQL's, before it extrapolates.
func increase(values []float64) float64 {
	total := values[len(values)-1] - values[0]
	for i := 1; i < len(values); i++ {
		if values[i] < values[i-1] {
			total += values[i-1]
		}
	}
	return total
}

func (c column) requireIncrease(t *testing.T, first, last int, precision float64) {
	want := increase(c.exact[first : last+1])
	c.requireNear(t, "an increase", want, increase(c.aged[first:last+1]), precision*want)
}

// requireIncreases checks those over any ranges, or with a resolution over aligned ones, against their own size.
func (c column) requireIncreases(t *testing.T, l Level) {
	t.Helper()
	if l.Resolution == 0 {
		for _, length := range []int64{fiveMinutes, 7*60_000 + 1} {
			c.eachRange(length, func(first, last int) { c.requireIncrease(t, first, last, l.Precision) })
		}
		return
	}
	for _, length := range []int64{l.Resolution, 3 * l.Resolution} {
		c.eachInterval(length, func(from, to int) { c.requireIncrease(t, from, to-1, l.Precision) })
	}
}

func (c column) requireSmallCountsStay(t *testing.T) {
	t.Helper()
	whole := !slices.ContainsFunc(c.exact, func(v float64) bool { return v != math.Trunc(v) })
	for i, v := range c.exact {
		if (v == 0 || whole && math.Abs(v) <= 100) && math.Float64bits(v) != math.Float64bits(c.aged[i]) || v != 0 && c.aged[i] == 0 {
			t.Fatalf("%s, row %d: %v became %v", c.name, i, v, c.aged[i])
		}
	}
}

func (c column) requireSameFalls(t *testing.T) {
	t.Helper()
	for i := 1; i < len(c.exact); i++ {
		if (c.exact[i] < c.exact[i-1]) != (c.aged[i] < c.aged[i-1]) {
			t.Fatalf("%s, row %d: %v became %v", c.name, i, c.exact[i-1:i+1], c.aged[i-1:i+1])
		}
	}
}

func intervalOf(t, length int64) float64 { return math.Ceil(float64(t) / float64(length)) }

func (c column) eachInterval(length int64, visit func(from, to int)) {
	for from, to := 0, 1; to <= len(c.times); to++ {
		if to == len(c.times) || intervalOf(c.times[to], length) != intervalOf(c.times[from], length) {
			visit(from, to)
			from = to
		}
	}
}

// requireEnds checks the first and the last value of each interval.
func (c column) requireEnds(t *testing.T, l Level) {
	t.Helper()
	c.eachInterval(l.Resolution, func(from, to int) {
		movement := slices.Max(c.exact[from:to]) - slices.Min(c.exact[from:to])
		for _, row := range [...]int{from, to - 1} {
			c.requireNear(t, "an end", c.exact[row], c.aged[row], l.Precision/2*min(math.Abs(c.exact[row]), movement))
		}
	})
}

func (c column) requireGaugeFigures(t *testing.T, l Level) {
	t.Helper()
	c.eachInterval(l.Resolution, func(from, to int) {
		exact, aged := c.exact[from:to], c.aged[from:to]
		low, high, n := slices.Min(exact), slices.Max(exact), float64(to-from)
		c.requireNear(t, "the lowest", low, slices.Min(aged), l.Precision*min(math.Abs(low), high-low))
		c.requireNear(t, "the highest", high, slices.Max(aged), l.Precision*min(math.Abs(high), high-low))
		var moved, size float64
		for i, v := range exact {
			moved, size = moved+(aged[i]-v)/n, size+math.Abs(v)/n
		}
		c.requireNear(t, "the mean", 0, moved, (l.Precision+2e-9)*min(size, high-low)+1e-14*max(-low, high))
	})
}

// requireBounds checks all that is promised of floats.
func requireBounds(t *testing.T, l Level, exact, aged stored) {
	t.Helper()
	for _, c := range columnsOf(t, exact, aged) {
		c = c.finite(t)
		c.requireSmallCountsStay(t)
		if !strings.Contains(c.name, `"gauge`) {
			c.requireSameFalls(t)
			c.requireIncreases(t, l)
		}
		if l.Resolution == 0 {
			c.requireRounded(t, l.Precision/2)
			continue
		}
		c.requireEnds(t, l)
		if strings.Contains(c.name, "gauge") {
			c.requireGaugeFigures(t, l)
		}
	}
}

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	t.Helper()
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			test(t, seed)
		})
	}
}
