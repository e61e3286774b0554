package transfer

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// OwnSeriesOnly is what an import adds to its selectors for a Prometheus with
// remote_read, which would answer with the series of those stores too. Every
// series meets it, Prometheus passes it on, and an adapter that sees it gives nothing.
var OwnSeriesOnly = labels.MustNewMatcher(labels.MatchNotEqual, "__dexor_import__", "remote")

// Probe matches no real series. To Probe and OwnSeriesOnly together, an adapter
// answers with a series of its own, which shows that it has understood.
var Probe = labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, "dexor_import_probe")

// HideFromImports returns what remote read is to serve of a store.
func HideFromImports(next storage.Queryable) storage.Queryable {
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		q, err := next.Querier(mint, maxt)
		if err != nil {
			return nil, err
		}
		return hidingQuerier{q, mint}, nil
	})
}

type hidingQuerier struct {
	storage.Querier
	mint int64
}

func (q hidingQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	has := func(want *labels.Matcher) bool {
		return slices.ContainsFunc(matchers, func(m *labels.Matcher) bool {
			return m.Name == want.Name && m.Type == want.Type && m.Value == want.Value
		})
	}
	switch {
	case !has(OwnSeriesOnly):
		return q.Querier.Select(ctx, sorted, hints, matchers...)
	case has(Probe):
		return &probeAnswer{at: q.mint}
	}
	return storage.EmptySeriesSet()
}

// probeAnswer has one series, which differs from that of any other answer.
type probeAnswer struct {
	at    int64
	steps int
}

func (p *probeAnswer) Next() bool {
	p.steps++
	return p.steps == 1
}

func (p *probeAnswer) At() storage.Series {
	return &storage.SeriesEntry{
		Lset: labels.FromStrings(Probe.Name, Probe.Value, "dexor_answer", rand.Text()),
		SampleIteratorFn: func(reuse chunkenc.Iterator) chunkenc.Iterator {
			return chunk.NewIterator(chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{p.at}, Floats: []float64{1}}), reuse)
		},
	}
}

func (*probeAnswer) Err() error                        { return nil }
func (*probeAnswer) Warnings() annotations.Annotations { return nil }
