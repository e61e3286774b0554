package store

import (
	"context"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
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

// HasExemplar reports whether a series has one with e's labels and value from start to end.
func (a *appender) HasExemplar(key []byte, e exemplar.Exemplar, start, end int64) bool {
	return a.store.annex.HasExemplar(key, e, start, end)
}

// StoredTimes returns the timestamps of a series' first samples from mint on, as
// many as fit into buffer. Staleness markers are left out.
func (a *appender) StoredTimes(ctx context.Context, key []byte, mint int64, buffer []int64) (times []int64, _ error) {
	err := a.store.ReadSeries(ctx, key, mint, func(samples chunkenc.Iterator) (err error) {
		times, err = timesOf(samples, buffer)
		return err
	})
	return times, err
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
