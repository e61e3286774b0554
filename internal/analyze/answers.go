package analyze

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

const listedErrors = 3

// Answers is how ageing changes what one kind of query returns. An error is a
// share of the exact answer, and 1 for an answer that is no longer zero.
type Answers struct {
	Query   string `json:"query"`
	Count   int64  `json:"answers"`
	Changed int64  `json:"changed_answers"`
	// OverOnePercent counts those whose error is larger.
	OverOnePercent int64 `json:"answers_off_by_over_1_percent"`
	// Worst has the metrics with the largest errors, worst first.
	Worst []MetricError `json:"worst_metrics"`

	byMetric map[string]*WorstError
}

// MetricError is the worst error of a metric.
type MetricError struct {
	Metric string `json:"metric"`
	WorstError
}

// ErrorOf returns how far an aged answer is from the exact one, as a share of that.
func ErrorOf(exact, aged float64) float64 {
	switch {
	case exact == aged || math.IsNaN(exact) && math.IsNaN(aged):
		return 0
	case exact == 0 || !coarse.Finite(exact) || !coarse.Finite(aged):
		return 1
	}
	return min(math.Abs((aged-exact)/exact), math.MaxFloat64)
}

// tally is Answers for one series.
type tally struct {
	count, changed, overOnePercent int64
	worst                          float64
}

func (t *tally) add(exact, aged float64) {
	share := ErrorOf(exact, aged)
	t.count, t.worst = t.count+1, max(t.worst, share)
	if share > 0 {
		t.changed++
	}
	if share > 0.01 {
		t.overOnePercent++
	}
}

func (a *Answers) add(t tally, ls labels.Labels) {
	a.Count, a.Changed, a.OverOnePercent = a.Count+t.count, a.Changed+t.changed, a.OverOnePercent+t.overOnePercent
	if t.changed == 0 {
		return
	}
	metric := ls.Get(model.MetricNameLabel)
	if a.byMetric[metric] == nil {
		a.byMetric[metric] = &WorstError{}
	}
	a.byMetric[metric].offer(t.worst, ls)
}

func (a *Answers) finish() {
	metrics := slices.SortedFunc(maps.Keys(a.byMetric), func(x, y string) int {
		return cmp.Or(cmp.Compare(a.byMetric[y].Share, a.byMetric[x].Share), cmp.Compare(x, y))
	})
	for _, metric := range metrics[:min(len(metrics), listedErrors)] {
		a.Worst = append(a.Worst, MetricError{metric, *a.byMetric[metric]})
	}
}

// The kinds of query.
const (
	anyValue = iota
	increases
	deltas
	maxima
	means
	ages
	queryKinds
)

func newAnswers(window string) []Answers {
	queries := [queryKinds]string{
		anyValue: "x, at any sample", increases: "increase(counter[" + window + "])", deltas: "delta(gauge[" + window + "])",
		maxima: "max_over_time(gauge[" + window + "])", means: "avg_over_time(gauge[" + window + "])", ages: "time() - timestamp_gauge",
	}
	all := make([]Answers, len(queries))
	for i, query := range queries {
		all[i] = Answers{Query: query, Worst: []MetricError{}, byMetric: map[string]*WorstError{}}
	}
	return all
}

// rangeFigures sums up the values in the range of a query.
type rangeFigures struct {
	count                            int
	first, last, high, sum, increase float64
}

func (f *rangeFigures) add(v float64) {
	if f.count == 0 {
		*f = rangeFigures{first: v, high: v}
	} else if v < f.last {
		f.increase += f.last
	}
	f.count, f.last, f.high, f.sum = f.count+1, v, max(f.high, v), f.sum+v
}

// questioner asks a column of values each kind of query, in ranges that end at the multiples of their length.
type questioner struct {
	length            int64
	isCounter, isTime bool

	interval    int64
	exact, aged rangeFigures
	tallies     [queryKinds]tally
}

// earliestTime is a Unix time in 1990.
const earliestTime = 6.3e8

func (q *questioner) add(t int64, exact, aged float64) {
	if interval := coarse.Interval(t, q.length); interval != q.interval {
		q.endRange()
		q.interval = interval
	}
	q.exact.add(exact)
	q.aged.add(aged)
	q.tallies[anyValue].add(exact, aged)
	if now := float64(t) / 1000; q.isTime && exact > earliestTime {
		q.tallies[ages].add(now-exact, now-aged)
	}
}

func (q *questioner) endRange() {
	exact, aged := q.exact, q.aged
	q.exact, q.aged = rangeFigures{}, rangeFigures{}
	switch {
	case exact.count < 2:
	case q.isCounter:
		q.tallies[increases].add(exact.last-exact.first+exact.increase, aged.last-aged.first+aged.increase)
	default:
		q.tallies[deltas].add(exact.last-exact.first, aged.last-aged.first)
		q.tallies[maxima].add(exact.high, aged.high)
		if math.Abs(aged.sum-exact.sum) <= meanNoise*math.Abs(exact.sum) {
			aged.sum = exact.sum
		}
		q.tallies[means].add(exact.sum, aged.sum)
	}
}

// meanNoise is the share of a mean that lies beyond the nine digits that are kept.
const meanNoise = 2e-9
