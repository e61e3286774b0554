package store

import (
	"context"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// ReadSeries calls read with the samples that one series has from mint on, unless
// it is known to have none. It is for writers, and quick for recent time.
func (s *Store) ReadSeries(ctx context.Context, key []byte, mint int64, read func(chunkenc.Iterator) error) error {
	st := s.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	if !isAllInHeads(st, mint) {
		return s.querySeries(ctx, key, mint, read)
	}
	var samples chunk.Source
	for _, h := range st.Heads {
		id, found := h.Index.Find(key, 0)
		if !found {
			continue
		}
		if _, last, exists := h.Lifetime(id); !exists || last < mint {
			continue
		}
		if samples != nil {
			return s.querySeries(ctx, key, mint, read) // which merges them
		}
		samples = h.Samples(ctx, id, mint, math.MaxInt64)
	}
	if samples == nil {
		return nil
	}
	return read(chunk.NewIterator(samples, nil))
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

func (s *Store) querySeries(ctx context.Context, key []byte, mint int64, read func(chunkenc.Iterator) error) error {
	q, err := s.Querier(mint, math.MaxInt64)
	if err != nil {
		return err
	}
	defer q.Close()
	wanted := serieskey.Labels(key, new(labels.ScratchBuilder))
	var matchers []*labels.Matcher
	wanted.Range(func(l labels.Label) {
		matchers = append(matchers, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
	})
	set := q.Select(ctx, false, nil, matchers...)
	for set.Next() {
		if labels.Equal(set.At().Labels(), wanted) { // others have more labels
			return read(set.At().Iterator(nil))
		}
	}
	return set.Err()
}
