package analyze

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Aged is what ageing would make of a source. A native histogram counts by its count and its sum.
type Aged struct {
	Level   string `json:"level"`
	Bytes   int64  `json:"bytes"`
	Values  int64  `json:"values"`
	Changed int64  `json:"changed_values"`
	// OfValue is the worst error as a share of the exact value, if that is not zero.
	OfValue WorstError `json:"worst_error_of_value"`
	// OfRange is the worst as a share of its series' highest less its lowest value.
	OfRange WorstError `json:"worst_error_of_range"`
	// MeanOfRange is the mean of those shares over the changed values.
	MeanOfRange float64 `json:"mean_error_of_range"`
}

// WorstError is an error and where it is.
type WorstError struct {
	Share  float64 `json:"share"`
	Series string  `json:"series,omitempty"`
}

func (w *WorstError) offer(share float64, ls labels.Labels) {
	if share > w.Share {
		*w = WorstError{min(share, math.MaxFloat64), ls.String()} // JSON has no infinity
	}
}

// age ages the trial's store as a server would, and compares all that it then returns.
func (t *trial) age(ctx context.Context, level ageing.Level) (*Aged, error) {
	before, err := t.db.Querier(math.MinInt64, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	defer before.Close()
	settings := t.settings
	settings.Retention.Ageing = []retention.AgeingRule{level.Rule()}
	t.db.Apply(settings)
	if err := t.db.Compact(ctx); err != nil {
		return nil, err
	}
	after, err := t.db.Querier(math.MinInt64, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	defer after.Close()
	result := &Aged{Level: level.String()}
	for _, b := range t.db.Stats().Blocks {
		result.Bytes += b.Size
	}
	return result, result.compare(before.Select(ctx, true, nil), after.Select(ctx, true, nil))
}

var errSamplesDiffer = errors.New("ageing changed more than values")

func (a *Aged) compare(exact, aged storage.SeriesSet) error {
	var sum float64
	for exact.Next() {
		if !aged.Next() || !labels.Equal(exact.At().Labels(), aged.At().Labels()) {
			return errors.Join(aged.Err(), errSamplesDiffer)
		}
		columns, err := compareSeries(exact.At().Iterator(nil), aged.At().Iterator(nil))
		if err != nil {
			return fmt.Errorf("%s: %w", exact.At().Labels(), err)
		}
		for _, c := range columns {
			a.Values += c.values
			a.Changed += c.changed
			a.OfValue.offer(c.worstShare, exact.At().Labels())
			if spread := c.high - c.low; spread > 0 {
				a.OfRange.offer(c.worst/spread, exact.At().Labels())
				sum += c.sum / spread
			}
		}
	}
	a.MeanOfRange = sum / float64(max(a.Changed, 1))
	return exact.Err()
}

// errorsOf sums up how far a column of values has moved.
type errorsOf struct {
	values, changed        int64
	low, high              float64
	worst, worstShare, sum float64
}

func (e *errorsOf) add(exact, aged float64) {
	if !coarse.Finite(exact) {
		return
	}
	if e.values == 0 {
		e.low, e.high = exact, exact
	}
	e.values++
	e.low, e.high = min(e.low, exact), max(e.high, exact)
	if aged == exact {
		return
	}
	moved := math.Abs(aged - exact)
	e.changed++
	e.sum += moved
	e.worst = max(e.worst, moved)
	if exact != 0 {
		e.worstShare = max(e.worstShare, moved/math.Abs(exact))
	}
}

// compareSeries returns the errors of the floats, of the histograms' counts, and of their sums.
func compareSeries(exact, aged chunkenc.Iterator) (columns [3]errorsOf, _ error) {
	for typ := exact.Next(); typ != chunkenc.ValNone; typ = exact.Next() {
		if aged.Next() != typ || aged.AtT() != exact.AtT() {
			return columns, errors.Join(aged.Err(), errSamplesDiffer)
		}
		if typ == chunkenc.ValFloat {
			_, was := exact.At()
			_, is := aged.At()
			columns[0].add(was, is)
			continue
		}
		_, was := exact.AtFloatHistogram(nil)
		_, is := aged.AtFloatHistogram(nil)
		columns[1].add(was.Count, is.Count)
		columns[2].add(was.Sum, is.Sum)
	}
	return columns, exact.Err()
}

func (a *Aged) print(w io.Writer, s *Store) {
	fmt.Fprintf(w, "\n  aged to %s: %s, %.3f bytes a sample, %.1fx smaller than exact\n",
		a.Level, units.Bytes(a.Bytes), float64(a.Bytes)/float64(s.Samples), float64(s.Here.Total)/float64(a.Bytes))
	fmt.Fprintf(w, "    %s of %s values change, on average by %s of their series' range\n", units.Count(a.Changed), units.Count(a.Values), percent(a.MeanOfRange))
	if a.Changed > 0 {
		fmt.Fprintf(w, "    worst error: %s of the range, in %s\n", percent(a.OfRange.Share), printable(a.OfRange.Series))
		fmt.Fprintf(w, "    worst error: %s of the value, in %s\n", percent(a.OfValue.Share), printable(a.OfValue.Series))
	}
}

func percent(share float64) string {
	if share >= 1 {
		return fmt.Sprintf("%.0f%%", 100*share)
	}
	return fmt.Sprintf("%.3g%%", 100*share)
}
