package query

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const (
	second = int64(1000)
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
)

func openStore(tb testing.TB, options store.Options) *store.Store {
	tb.Helper()
	options.Manual = true
	if options.FS == nil {
		options.FS = simfs.New()
	}
	s, err := store.Open(context.Background(), "/data", options)
	require.NoError(tb, err)
	return s
}

// engines are the product's engine with and without the fast path, and Prometheus's own.
type engines struct {
	fast, plain *Engine
	prometheus  promql.QueryEngine
	counters    fastpath.Counters
}

func newEngines(maxSamples int) *engines {
	e := new(engines)
	settings := config.Default().Query
	settings.MaxSamples, settings.ExperimentalFunctions = maxSamples, true
	e.fast = NewEngine(settings, nil, &e.counters)
	settings.FastPath = false
	e.plain = NewEngine(settings, nil, &e.counters)
	e.prometheus = e.plain.plain
	return e
}

// request is a range query, or an instant query if it has no step.
type request struct {
	expr             string
	start, end, step int64
	options          promql.QueryOpts
}

func (r request) run(ctx context.Context, e promql.QueryEngine, from storage.Queryable) *promql.Result {
	result, _ := r.runCounted(ctx, e, from)
	return result
}

// runCounted also returns the samples that were queried, and those that were read.
func (r request) runCounted(ctx context.Context, e promql.QueryEngine, from storage.Queryable) (*promql.Result, [2]int64) {
	var q promql.Query
	var err error
	if r.step == 0 {
		q, err = e.NewInstantQuery(ctx, from, r.options, r.expr, time.UnixMilli(r.end))
	} else {
		q, err = e.NewRangeQuery(ctx, from, r.options, r.expr, time.UnixMilli(r.start), time.UnixMilli(r.end), time.Duration(r.step)*time.Millisecond)
	}
	if err != nil {
		return &promql.Result{Err: err}, [2]int64{}
	}
	result := q.Exec(ctx) // it is not closed, as that would take the result back
	return result, [2]int64{q.Stats().Samples.TotalSamples, q.Stats().Samples.SamplesRead}
}

func asMatrix(result *promql.Result) promql.Matrix {
	var matrix promql.Matrix
	switch value := result.Value.(type) {
	case promql.Matrix:
		matrix = value
	case promql.Scalar:
		matrix = promql.Matrix{{Floats: []promql.FPoint{{T: value.T, F: value.V}}}}
	case promql.Vector:
		for _, s := range value {
			series := promql.Series{Metric: s.Metric, Floats: []promql.FPoint{{T: s.T, F: s.F}}}
			if s.H != nil {
				series.Floats, series.Histograms = nil, []promql.HPoint{{T: s.T, H: s.H}}
			}
			matrix = append(matrix, series)
		}
	}
	return matrix
}

func notes(result *promql.Result, expr string) []string {
	warnings, infos := result.Warnings.AsStrings(expr, 0, 0)
	return slices.Sorted(slices.Values(slices.Concat(warnings, infos)))
}

// likeness says how two results may differ.
type likeness struct {
	tolerance float64 // absolute
	// anyOrder is for instant queries whose order the engine itself draws from a map.
	anyOrder bool
}

func (l likeness) difference(expr string, want, got *promql.Result) error {
	if want.Err != nil || got.Err != nil {
		if fmt.Sprint(want.Err) != fmt.Sprint(got.Err) {
			return fmt.Errorf("the error is %q, not %q", fmt.Sprint(got.Err), fmt.Sprint(want.Err))
		}
		return nil
	}
	if !slices.Equal(notes(want, expr), notes(got, expr)) {
		return fmt.Errorf("the warnings are %q, not %q", notes(got, expr), notes(want, expr))
	}
	wanted, gotten := asMatrix(want), asMatrix(got)
	if want.Value.Type() != got.Value.Type() || len(wanted) != len(gotten) {
		return fmt.Errorf("a %s of %d series, not a %s of %d", got.Value.Type(), len(gotten), want.Value.Type(), len(wanted))
	}
	if l.anyOrder {
		for _, m := range []promql.Matrix{wanted, gotten} {
			slices.SortFunc(m, func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) })
		}
	}
	for i := range wanted {
		if err := l.seriesDifference(wanted[i], gotten[i]); err != nil {
			return fmt.Errorf("%s: %w", wanted[i].Metric, err)
		}
	}
	return nil
}

func (l likeness) seriesDifference(want, got promql.Series) error {
	if !labels.Equal(want.Metric, got.Metric) {
		return fmt.Errorf("%s is in its place", got.Metric)
	}
	for i, w := range want.Floats[:min(len(want.Floats), len(got.Floats))] {
		g := got.Floats[i]
		same := math.Float64bits(w.F) == math.Float64bits(g.F) || math.IsNaN(w.F) && math.IsNaN(g.F) || math.Abs(w.F-g.F) < l.tolerance
		if w.T != g.T || !same {
			return fmt.Errorf("point %d is %v, not %v", i, g, w)
		}
	}
	if len(want.Floats) != len(got.Floats) {
		return fmt.Errorf("%d points, not %d", len(got.Floats), len(want.Floats))
	}
	if !slices.EqualFunc(want.Histograms, got.Histograms, func(a, b promql.HPoint) bool { return a.String() == b.String() }) {
		return fmt.Errorf("the histograms are %v, not %v", got.Histograms, want.Histograms)
	}
	return nil
}
