package compact

import (
	"context"
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// age rewrites the inputs, or only notes the pass if it changes none of their series.
func (w *work) age(ctx context.Context) error {
	pass := w.job.Pass
	for _, in := range w.inputs {
		series := in.reader.Select(ctx, math.MinInt64, math.MaxInt64, nil)
		for series.Next() {
			if in.history.Changes(pass, series.Labels, series.Entry.MinTime, series.Entry.MaxTime) {
				return w.rewrite(ctx)
			}
		}
		if series.Err() != nil {
			return series.Err()
		}
	}
	return w.commit(w.job, catalog.Update{Edit: func(m *manifest.Manifest) {
		for _, in := range w.inputs {
			m.Find(in.ID).Ageing = in.history.With(ageing.History{*pass}).Encode()
		}
	}})
}

// agedSeries returns a function that adds the job's series, aged.
func (w *work) agedSeries(ctx context.Context, pass *ageing.Pass) func(catalog.AddSeries) error {
	walk := func(visit func(ageing.Series) error) error {
		set := w.series(ctx)
		for set.Next() {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := visit(overlay.AgeingSeries(set.Labels, set.Parts)); err != nil {
				return err
			}
		}
		return set.Err()
	}
	rewrite := ageing.Rewrite{Pass: *pass, Walk: walk, TypeOf: w.TypeOf}
	return func(add catalog.AddSeries) error { return rewrite.Fill(add) }
}
