// Package importer writes samples of one partition straight into blocks.
package importer

import (
	"context"
	"errors"
	"iter"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

const (
	// SeriesCost is about what a series takes in a block's writer, besides its labels.
	SeriesCost = 128
	// roomCheckEvery is in samples. A series counts as seriesAsSamples of them.
	roomCheckEvery  = 1 << 18
	seriesAsSamples = 64
)

// Import is one import, with what it needs of the store.
type Import struct {
	Catalog *catalog.Catalog
	Keeper  *retention.Keeper
	// Pause keeps all other samples from being committed, until resume is called.
	Pause func(context.Context) (resume func(), _ error)
	// CheckRoom says why the disk has no room for more.
	CheckRoom func() error
	// Check, if it is not nil, may refuse the commit.
	Check func(*manifest.Manifest) error
	// MaxMemory, if it is not zero, is how much the series of one block may take.
	MaxMemory int64

	Times        timespan.Span
	KeepExisting bool
	Aged         ageing.History

	blocks []*catalog.Staged
	// seen is the last change that the blocks have been compared with.
	seen uint64
	// untilCheck counts down to the next look at the disk.
	untilCheck int
}

var errAbandoned = errors.New("the import was abandoned")

// Run commits all that fill adds, or nothing.
func (im *Import) Run(ctx context.Context, fill func(catalog.AddSeries) error) error {
	defer func() { catalog.DiscardStaged(im.blocks) }()
	if err := im.stage(ctx, fill); err != nil {
		return err
	}
	// Once beside the flushes, so that they seldom have to wait for the second time.
	if err := im.catchUp(ctx); err != nil || len(im.blocks) == 0 {
		return err
	}
	resume, err := im.Pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	if err := im.catchUp(ctx); err != nil {
		return err
	}
	written := im.blocks
	im.blocks = nil
	for _, s := range written {
		s.Block.Arrived = im.Keeper.Clock.Reading().Runtime + 1
	}
	return im.Catalog.Commit(catalog.Update{Check: im.Check, Written: written, Kind: order.Import})
}

// stage starts a new block whenever one has taken its memory.
func (im *Import) stage(ctx context.Context, fill func(catalog.AddSeries) error) error {
	st, err := im.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	stored, err := im.storedIn(ctx, st)
	if err != nil {
		return err
	}
	defer stored.close()
	im.seen = st.Manifest.LastNumber()

	var fillErr error
	next, stop := iter.Pull2(func(yield func(labels.Labels, chunk.Source) bool) {
		fillErr = fill(func(ls labels.Labels, src chunk.Source) error {
			if !yield(ls, src) {
				return errAbandoned
			}
			return nil
		})
	})
	defer stop()
	ls, src, more := next()
	fillOne := func(add catalog.AddSeries) error {
		for memory := int64(0); more && (im.MaxMemory == 0 || memory < im.MaxMemory); ls, src, more = next() {
			memory += SeriesCost + int64(ls.ByteSize())
			if err := im.spend(seriesAsSamples); err != nil {
				return err
			}
			if err := stored.addMissing(add, ls, &meteredSource{src, im}); err != nil {
				return err
			}
		}
		return nil
	}
	for more {
		if err := im.addBlock(ctx, fillOne); err != nil {
			return err
		}
	}
	return fillErr
}

func (im *Import) addBlock(ctx context.Context, fill func(catalog.AddSeries) error) error {
	staged, err := im.Catalog.Stage(ctx, catalog.NewBlock{Mask: overlay.ShowAll(), Fill: fill, Aged: im.Aged})
	im.blocks = append(im.blocks, staged...)
	return err
}

// spend looks at the disk now and then.
func (im *Import) spend(samples int) error {
	im.untilCheck -= samples
	if im.untilCheck > 0 {
		return nil
	}
	im.untilCheck = roomCheckEvery
	return im.CheckRoom()
}

type meteredSource struct {
	all chunk.Source
	im  *Import
}

func (m *meteredSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := m.all.Next(buf)
	if batch == nil || err != nil {
		return nil, err
	}
	return batch, m.im.spend(batch.Len())
}
