package store

import (
	"context"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// These methods tell the filter of HA pairs what the store has.

// Key returns the key of a reference that this appender gave out.
func (a *appender) Key(ref storage.SeriesRef) []byte { return a.batch.Key(uint32(ref)) }

// ActiveSeries returns the number of active series when the appender was made.
func (a *appender) ActiveSeries() int { return a.index.Len() }

// Deletes returns the number of deletes since the store was opened.
func (a *appender) Deletes() uint32 { return a.store.limit.deletes.len() }

// DeletedSince reports whether a series may have lost samples since Deletes returned this number.
func (a *appender) DeletedSince(deletes uint32, key []byte) bool {
	return a.store.limit.deletes.concerns(key, deletes)
}

// StoredTimes returns the timestamps of a series' first samples from mint on, as
// many as fit into buffer. Staleness markers are left out.
func (a *appender) StoredTimes(ctx context.Context, key []byte, mint int64, buffer []int64) ([]int64, error) {
	st := a.store.catalog.Current()
	if st == nil {
		return nil, ErrClosed
	}
	if !isAllInHeads(st, mint) {
		return a.queryTimes(ctx, key, mint, buffer)
	}
	var times []int64
	for i, h := range st.Heads {
		if i > 0 && len(times) > 0 {
			return a.queryTimes(ctx, key, mint, buffer) // which merges them
		}
		var err error
		times, err = headTimes(h, key, mint, buffer)
		if err != nil {
			return nil, err
		}
	}
	return times, nil
}

// isAllInHeads is true for nearly every new series, and spares it a query.
func isAllInHeads(st *catalog.State, mint int64) bool {
	for i := range slices.Backward(st.Manifest.Blocks) {
		if st.Manifest.Blocks[i].MaxTime >= mint {
			return false
		}
	}
	return true
}

func headTimes(h *head.Head, key []byte, mint int64, buffer []int64) ([]int64, error) {
	id, found := h.Index.Find(key, 0)
	if !found {
		return nil, nil
	}
	if _, last, exists := h.Lifetime(id); !exists || last < mint {
		return nil, nil
	}
	return timesOf(chunk.NewIterator(h.Samples(id, mint, math.MaxInt64), nil), buffer)
}

func (a *appender) queryTimes(ctx context.Context, key []byte, mint int64, buffer []int64) ([]int64, error) {
	q, err := a.store.Querier(mint, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	defer q.Close()
	wanted := serieskey.Labels(key, &a.builder)
	var matchers []*labels.Matcher
	wanted.Range(func(l labels.Label) {
		matchers = append(matchers, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
	})
	set := q.Select(ctx, false, nil, matchers...)
	for set.Next() {
		if labels.Equal(set.At().Labels(), wanted) { // others have more labels
			return timesOf(set.At().Iterator(nil), buffer)
		}
	}
	return nil, set.Err()
}

func timesOf(it chunkenc.Iterator, buffer []int64) ([]int64, error) {
	times := buffer[:0]
	for len(times) < len(buffer) {
		var t int64
		var v float64
		switch it.Next() {
		case chunkenc.ValNone:
			return times, it.Err()
		case chunkenc.ValFloat:
			t, v = it.At()
		default:
			at, h := it.AtFloatHistogram(nil)
			t, v = at, h.Sum
		}
		if !value.IsStaleNaN(v) {
			times = append(times, t)
		}
	}
	return times, nil
}
