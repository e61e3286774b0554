package store

import (
	"cmp"
	"context"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

type querier struct {
	store      *Store
	state      *catalog.State
	mask       *overlay.Mask // of retention alone
	mint, maxt int64
	scratch    block.Scratch // of all its readers

	mu     sync.Mutex // guards closed
	closed bool
}

// Querier implements storage.Queryable.
func (s *Store) Querier(mint, maxt int64) (storage.Querier, error) {
	return s.querier(s.keeper.Hidden(), mint, maxt)
}

// querier takes its state after the cutoff, as a longer retention must come with the state that has its tombstone.
func (s *Store) querier(cutoff retention.Cutoff, mint, maxt int64) (storage.Querier, error) {
	mask := &overlay.Mask{Cutoff: cutoff}
	st, err := s.catalog.Acquire()
	if err != nil {
		return nil, readFailure{err}
	}
	return markingQuerier{&querier{store: s, state: st, mask: mask, mint: mint, maxt: maxt}}, nil
}

// ChunkQuerier implements storage.ChunkQueryable. Its chunks are in
// Prometheus's own encodings, which is what callers of it expect.
func (s *Store) ChunkQuerier(mint, maxt int64) (storage.ChunkQuerier, error) {
	q, err := s.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return chunkQuerier{q}, nil
}

type chunkQuerier struct{ storage.Querier }

func (q chunkQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.ChunkSeriesSet {
	return storage.NewSeriesSetToChunkSet(q.Querier.Select(ctx, sorted, hints, matchers...))
}

func (q *querier) Close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.scratch.Release()
		q.closed = true
		q.state.Release()
	}
	return nil
}

// eachBlock calls visit for some blocks and their places in that list. Those in the bucket are visited side by side.
func (q *querier) eachBlock(blocks []int, visit func(place, i int) error) error {
	var group errgroup.Group
	group.SetLimit(overlay.MaxAbreast)
	var err error
	for place, i := range blocks {
		if q.state.Manifest.Blocks[i].Evicted && len(blocks) > 1 {
			group.Go(func() error { return fault.Contain(func() error { return visit(place, i) }) })
		} else if err == nil {
			err = visit(place, i)
		}
	}
	return cmp.Or(group.Wait(), err)
}

// blocksFor returns the blocks that may have samples of the series that meet the matchers.
func (q *querier) blocksFor(mint, maxt int64, matchers []*labels.Matcher) (found []int) {
	shard := manifest.ShardOf(matchers)
	for i := range q.state.Manifest.Blocks {
		if b := &q.state.Manifest.Blocks[i]; b.Overlaps(mint, maxt) && b.Shard.Overlaps(shard) {
			found = append(found, i)
		}
	}
	return found
}

func (q *querier) fromBlock(ctx context.Context, i int, mint, maxt int64, matchers []*labels.Matcher) (*overlay.Input, error) {
	history, err := ageing.Decode(q.state.Manifest.Blocks[i].Ageing)
	if err != nil {
		return nil, err
	}
	r, err := q.state.Handles[i].QueryReader(ctx)
	if err != nil {
		return nil, err
	}
	in := overlay.FromBlock(ctx, r, q.state.MaskOf(i, q.mask), mint, maxt, matchers).Aged(history)
	in.Open()
	r.Use(&q.scratch) // only now, as readers that share it take turns
	return in, nil
}

// unexpired raises mint to where anything is kept, so expired blocks are not read.
func (q *querier) unexpired(mint int64) int64 {
	from, _ := q.mask.TreatsAllAlike(mint)
	return from
}

// Select implements storage.Querier.
func (q *querier) Select(ctx context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set := &seriesSet{ctx: ctx, reads: readcount.Of(ctx)}
	mint, maxt := q.mint, q.maxt
	if hints != nil {
		if hints.Start != 0 || hints.End != 0 {
			mint, maxt = max(mint, hints.Start), min(maxt, hints.End)
		}
		set.hints = *hints
	}
	mint = q.unexpired(mint)
	set.warnings = q.store.catalog.Damage.LossWarnings(q.state.Manifest.Losses, mint, maxt)
	blocks := q.blocksFor(mint, maxt, matchers)
	inputs := make([]*overlay.Input, len(blocks))
	err := q.eachBlock(blocks, func(place, i int) (err error) {
		inputs[place], err = q.fromBlock(ctx, i, mint, maxt, matchers)
		return err
	})
	if err != nil {
		return storage.ErrSeriesSet(failedRead(ctx, err))
	}
	for _, h := range q.state.Heads {
		if stats := h.Stats(); stats.MinTime <= maxt && mint <= stats.MaxTime {
			ids, err := h.Select(ctx, mint, maxt, matchers)
			if err != nil {
				return storage.ErrSeriesSet(failedRead(ctx, err))
			}
			h.Sort(ids)
			inputs = append(inputs, overlay.FromHead(ctx, h, ids, q.mask, mint, maxt))
		}
	}
	set.merged = overlay.NewSet(inputs...)
	return set
}
