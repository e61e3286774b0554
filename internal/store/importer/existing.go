package importer

import (
	"context"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// stored walks the series that blocks have, in step with those of an import.
// The heads need no look: their samples win over any block's.
type stored struct {
	series  *overlay.Set
	readers []*block.Reader
	more    bool
}

// storedIn has no series unless those are to be kept.
func (im *Import) storedIn(ctx context.Context, st *catalog.State) (*stored, error) {
	s := &stored{}
	var inputs []*overlay.Input
	// What a grace still keeps may be shown again, so it is there.
	mask := &overlay.Mask{Cutoff: st.Manifest.Retention.Removable(im.Keeper.Now())}
	for i := range st.Manifest.Blocks {
		if !im.KeepExisting || !im.Times.Overlaps(st.Manifest.Blocks[i].Span()) {
			continue
		}
		in, r, err := st.Input(ctx, i, mask, im.Times)
		if err != nil {
			s.close()
			return nil, err
		}
		inputs, s.readers = append(inputs, in), append(s.readers, r)
	}
	s.series = overlay.NewSet(inputs...)
	s.more = s.series.Next()
	return s, nil
}

func (s *stored) close() {
	for _, r := range s.readers {
		r.Close()
	}
}

// addMissing adds the samples of a series at the timestamps that the blocks lack.
func (s *stored) addMissing(add catalog.AddSeries, ls labels.Labels, src chunk.Source) error {
	for s.more && labels.Compare(s.series.Labels, ls) < 0 {
		s.more = s.series.Next()
	}
	if err := s.series.Err(); err != nil {
		return err
	}
	if s.more && labels.Equal(s.series.Labels, ls) {
		src = overlay.Without(src, overlay.Samples(s.series.Parts))
	}
	return add(ls, src)
}

// catchUp writes again those of the staged blocks in whose time samples have been committed since.
func (im *Import) catchUp(ctx context.Context) error {
	if !im.KeepExisting {
		return nil
	}
	st, err := im.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	changed := st.Manifest.Changes.Since(im.seen).Written()
	var outdated []*catalog.Staged
	im.blocks = slices.DeleteFunc(im.blocks, func(s *catalog.Staged) bool {
		isOutdated := len(changed.Within(s.Block.Span())) > 0
		if isOutdated {
			outdated = append(outdated, s)
		}
		return isOutdated
	})
	defer catalog.DiscardStaged(outdated)
	for _, s := range outdated {
		if err := im.Catalog.ReadBack(ctx, s, func(r *block.Reader) error { return im.restage(ctx, st, r) }); err != nil {
			return err
		}
	}
	im.seen = st.Manifest.LastNumber()
	return nil
}

func (im *Import) restage(ctx context.Context, st *catalog.State, r *block.Reader) error {
	stored, err := im.storedIn(ctx, st)
	if err != nil {
		return err
	}
	defer stored.close()
	all := catalog.CopySeries(overlay.NewSet(overlay.FromBlock(ctx, r, overlay.ShowAll(), math.MinInt64, math.MaxInt64, nil)))
	return im.addBlock(ctx, func(add catalog.AddSeries) error {
		return all(func(ls labels.Labels, src chunk.Source) error { return stored.addMissing(add, ls, src) })
	})
}
