package ageing

import (
	"math"
	"path/filepath"
	"slices"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	fiveMinutes = 300_000
	farFuture   = 1 << 50
)

var (
	precise  = Level{Precision: 0.01}
	resolved = Level{Resolution: fiveMinutes}
	both     = Level{0.01, fiveMinutes}
)

// stored stands for a block: series in label order, and their history.
type stored struct {
	series  []realdata.Mixed
	history History
	size    int64
}

func floatSeries(ls labels.Labels, times []int64, values []float64) realdata.Mixed {
	return realdata.Mixed{Labels: ls, Batches: []chunk.Samples{{Type: chunkenc.ValFloat, Times: times, Floats: values}}}
}

func named(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{model.MetricNameLabel, name}, more...)...)
}

func exact(series ...realdata.Mixed) stored {
	series = slices.Clone(series)
	slices.SortFunc(series, func(a, b realdata.Mixed) int { return labels.Compare(a.Labels, b.Labels) })
	return stored{series: series}
}

func passTo(l Level) Pass {
	p := Pass{Now: farFuture, MinTime: math.MinInt64, MaxTime: math.MaxInt64}
	if l != (Level{}) {
		p.Rules = []retention.AgeingRule{l.Rule()}
	}
	return p
}

func walkOf(inputs []stored) func(func(Series) error) error {
	byLabels := map[string]*Series{}
	var all []*Series
	for _, in := range inputs {
		for _, s := range in.series {
			key := s.Labels.String()
			if byLabels[key] == nil {
				byLabels[key] = &Series{Labels: s.Labels}
				all = append(all, byLabels[key])
			}
			last := s.Batches[len(s.Batches)-1]
			part := Part{MinTime: s.Batches[0].Times[0], MaxTime: last.Times[last.Len()-1], History: in.history}
			part.Open = func() chunk.Span {
				return chunk.Span{Source: chunk.List(s.Batches...), MinTime: part.MinTime, MaxTime: part.MaxTime}
			}
			byLabels[key].Parts = append(byLabels[key].Parts, part)
		}
	}
	slices.SortFunc(all, func(a, b *Series) int { return labels.Compare(a.Labels, b.Labels) })
	return func(visit func(Series) error) error {
		for _, s := range all {
			if err := visit(*s); err != nil {
				return err
			}
		}
		return nil
	}
}

// age merges the inputs into a real block at a level, and reads it back.
func age(tb testing.TB, to Level, inputs ...stored) stored {
	tb.Helper()
	return rewrite(tb, passTo(to), inputs...)
}

func rewrite(tb testing.TB, pass Pass, inputs ...stored) (out stored) {
	tb.Helper()
	for _, in := range inputs {
		out.history = out.history.With(in.history)
	}
	if len(pass.Rules) > 0 {
		out.history = out.history.With(History{pass})
	}
	path := filepath.Join(tb.TempDir(), "block")
	w, err := block.Create(vfs.Disk{}, path)
	require.NoError(tb, err)
	defer w.Close()
	if len(out.history) > 0 {
		w.SetAged(out.history.Resolutions())
	}
	r := Rewrite{Pass: pass, Walk: walkOf(inputs), TypeOf: typeByName}
	require.NoError(tb, r.Fill(w.Add))
	meta, err := w.Finish()
	require.NoError(tb, err)
	out.size, out.series = meta.Size, readBlock(tb, path, meta.Size)
	return out
}

func typeByName(metric string) model.MetricType {
	if metric == "declared_gauge" {
		return model.MetricTypeGauge
	}
	return model.MetricTypeUnknown
}

func readBlock(tb testing.TB, path string, size int64) (all []realdata.Mixed) {
	tb.Helper()
	f, err := vfs.Disk{}.Open(path)
	require.NoError(tb, err)
	defer f.Close()
	r, err := block.New(path, size, block.NewCache(16<<20), nil).Reader(f)
	require.NoError(tb, err)
	defer r.Close()
	c := r.Select(tb.Context(), math.MinInt64, math.MaxInt64, nil)
	for c.Next() {
		batches, err := realdata.Batches(chunk.NewIterator(r.Samples(c.Entry, math.MinInt64, math.MaxInt64), nil))
		require.NoError(tb, err)
		all = append(all, realdata.Mixed{Labels: c.Labels, Batches: batches})
	}
	require.NoError(tb, c.Err())
	return all
}

func mustParse(tb testing.TB, selector string) []*labels.Matcher {
	tb.Helper()
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(selector)
	require.NoError(tb, err)
	return matchers
}
