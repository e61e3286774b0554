package analyze

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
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
	// OfValue is the worst error as a share of the exact value.
	OfValue WorstError `json:"worst_error_of_value"`
	// OfRange is the worst as a share of its series' highest less its lowest value.
	OfRange WorstError `json:"worst_error_of_range"`
	// MeanOfRange is the mean of those shares over the changed values.
	MeanOfRange float64 `json:"mean_error_of_range"`
	// Answers judges each kind of query against the size of its own answers.
	Answers []Answers `json:"answers"`

	// length is that of the queries' ranges, in milliseconds.
	length int64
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
	// The shortest range for which both kinds of rule make promises.
	length := (5 * time.Minute).Milliseconds()
	if level.Resolution > 0 {
		length = coarse.Interval(length, level.Resolution) * level.Resolution
	}
	result := &Aged{Level: level.String(), length: length, Answers: newAnswers(model.Duration(time.Duration(length) * time.Millisecond).String())}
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
		columns := a.newColumns(exact.At().Labels().Get(model.MetricNameLabel))
		if err := compareSeries(&columns, exact.At().Iterator(nil), aged.At().Iterator(nil)); err != nil {
			return fmt.Errorf("%s: %w", exact.At().Labels(), err)
		}
		for _, c := range columns {
			c.endRange()
			for kind, t := range c.tallies {
				a.Answers[kind].add(t, exact.At().Labels())
			}
			a.OfValue.offer(c.tallies[anyValue].worst, exact.At().Labels())
			if spread := c.high - c.low; spread > 0 {
				a.OfRange.offer(c.worst/spread, exact.At().Labels())
				sum += c.sum / spread
			}
		}
	}
	for i := range a.Answers {
		a.Answers[i].finish()
	}
	a.Values, a.Changed = a.Answers[anyValue].Count, a.Answers[anyValue].Changed
	a.MeanOfRange = sum / float64(max(a.Changed, 1))
	return exact.Err()
}

// errorsOf sums up how far a column of values has moved.
type errorsOf struct {
	questioner
	low, high, worst, sum float64
}

// newColumns returns those of the floats, of the histograms' counts, and of their sums.
func (a *Aged) newColumns(metric string) (columns [3]errorsOf) {
	for i := range columns {
		columns[i] = errorsOf{questioner: questioner{length: a.length}, low: math.Inf(1), high: math.Inf(-1)}
	}
	floats := &columns[0]
	floats.isCounter = ageing.NamedLikeCounter(metric)
	floats.isTime = !floats.isCounter && strings.Contains(strings.ToLower(metric), "time")
	return columns
}

func (e *errorsOf) add(t int64, exact, aged float64) {
	if !coarse.Finite(exact) {
		return
	}
	e.questioner.add(t, exact, aged)
	moved := math.Abs(aged - exact)
	e.low, e.high, e.worst, e.sum = min(e.low, exact), max(e.high, exact), max(e.worst, moved), e.sum+moved
}

func compareSeries(columns *[3]errorsOf, exact, aged chunkenc.Iterator) error {
	for typ := exact.Next(); typ != chunkenc.ValNone; typ = exact.Next() {
		if aged.Next() != typ || aged.AtT() != exact.AtT() {
			return errors.Join(aged.Err(), errSamplesDiffer)
		}
		if typ == chunkenc.ValFloat {
			_, was := exact.At()
			_, is := aged.At()
			columns[0].add(exact.AtT(), was, is)
			continue
		}
		_, was := exact.AtFloatHistogram(nil)
		_, is := aged.AtFloatHistogram(nil)
		columns[1].isCounter = was.CounterResetHint != histogram.GaugeType
		columns[2].isCounter = columns[1].isCounter
		columns[1].add(exact.AtT(), was.Count, is.Count)
		columns[2].add(exact.AtT(), was.Sum, is.Sum)
	}
	return exact.Err()
}

func (a *Aged) print(w io.Writer, s *Store) {
	fmt.Fprintf(w, "\n  aged to %s: %s, %.3f bytes a sample, %.1fx smaller than exact\n",
		a.Level, units.Bytes(a.Bytes), float64(a.Bytes)/float64(s.Samples), float64(s.Here.Total)/float64(a.Bytes))
	fmt.Fprintf(w, "    %s of %s values change. Each error is a share of its own exact answer\n", units.Count(a.Changed), units.Count(a.Values))
	fmt.Fprintln(w, "\n    query\tanswers\tchanged\toff by over 1%\tworst errors")
	for _, answers := range a.Answers {
		if answers.Count == 0 {
			continue
		}
		shareOf := func(n int64) string { return percent(float64(n) / float64(answers.Count)) }
		row := fmt.Sprintf("    %s\t%s\t%s\t%s", answers.Query, units.Count(answers.Count), shareOf(answers.Changed), shareOf(answers.OverOnePercent))
		if answers.Changed == 0 {
			fmt.Fprintf(w, "%s\tnone\n", row)
		}
		for _, worst := range answers.Worst {
			fmt.Fprintf(w, "%s\t%s in %s\n", row, percent(worst.Share), printable(worst.Metric))
			row = "\t\t\t"
		}
	}
}

func percent(share float64) string {
	if share >= 1 {
		return fmt.Sprintf("%.0f%%", 100*share)
	}
	return fmt.Sprintf("%.3g%%", 100*share)
}
