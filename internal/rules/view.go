package rules

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
)

// view returns the store as a rule sees it at a step. One in a cycle must not
// see the results that are computed from its own, which a second evaluation would find.
func (r *recorder) view(db storage.Queryable, step int64) storage.Queryable {
	if r.cycle == nil {
		return db
	}
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		q, err := db.Querier(mint, maxt)
		return &cycleQuerier{q, r, step}, err
	})
}

type cycleQuerier struct {
	storage.Querier
	rule *recorder
	step int64
}

func (q *cycleQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	return cycleSet{q.Querier.Select(signature.Show(ctx), sorted, hints, matchers...), q}
}

// hides reports whether a sample is recorded only after the rule's step.
func (q *cycleQuerier) hides(t, start int64) bool {
	return t >= q.step && slices.ContainsFunc(q.rule.cycle, func(member *recorder) bool {
		return int64(member.signature) == start && (t > q.step || member.place >= q.rule.place)
	})
}

type cycleSet struct {
	storage.SeriesSet
	querier *cycleQuerier
}

func (s cycleSet) At() storage.Series {
	all := s.SeriesSet.At()
	return &storage.SeriesEntry{Lset: all.Labels(), SampleIteratorFn: func(chunkenc.Iterator) chunkenc.Iterator {
		return cycleIterator{all.Iterator(nil), s.querier}
	}}
}

type cycleIterator struct {
	chunkenc.Iterator
	querier *cycleQuerier
}

func (it cycleIterator) Next() chunkenc.ValueType        { return it.visible(it.Iterator.Next()) }
func (it cycleIterator) Seek(t int64) chunkenc.ValueType { return it.visible(it.Iterator.Seek(t)) }

func (it cycleIterator) visible(typ chunkenc.ValueType) chunkenc.ValueType {
	for typ != chunkenc.ValNone && it.querier.hides(it.AtT(), it.AtST()) {
		typ = it.Iterator.Next()
	}
	return typ
}
