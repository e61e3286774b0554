package compact

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/go-kit/log"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// A merge reads at most this share of the disk, or of the size limit, so that
// there is room to rewrite any block and size retention works in small steps.
const mergeShare = 10

// Options is what a Compactor works with.
type Options struct {
	Catalog *catalog.Catalog
	Keeper  *retention.Keeper
	Metrics *task.Metrics
	// MergeBytes returns the bound on the memory of a merge's index, or zero for none.
	MergeBytes func() int64
}

// Compactor merges blocks, and takes deleted and expired samples off the disk.
type Compactor struct {
	Options
	logger log.Logger

	mu sync.Mutex // allows one job at a time, and guards mergeSeries
	// mergeSeries, once a merge has outgrown its memory, bounds the series of the
	// inputs of later ones.
	mergeSeries int64
}

// New returns a Compactor. It works only when it is called.
func New(options Options) *Compactor {
	return &Compactor{Options: options, logger: options.Catalog.Dir.Logger}
}

// Pause waits for the job in progress, and lets none start until resume is called.
func (c *Compactor) Pause() (resume func()) {
	c.mu.Lock()
	return c.mu.Unlock
}

func (c *Compactor) now() int64 { return c.Catalog.Now().UnixMilli() }

func (c *Compactor) mask() *overlay.Mask { return &overlay.Mask{Cutoff: c.Keeper.Removable()} }

// Tidy applies retention and deletes, and merges. With hurry it waits for nothing.
func (c *Compactor) Tidy(ctx context.Context, hurry bool) error {
	defer c.Pause()()
	if c.Catalog.Current() == nil {
		return catalog.ErrClosed
	}
	if err := c.dropDeadBlocks(); err != nil {
		return err
	}
	// Each goes on after the other has failed: a full disk needs room most of all.
	mergeErr := c.mergeAll(ctx, hurry)
	cleanErr := c.cleanBlocks(ctx, hurry)
	return errors.Join(mergeErr, cleanErr, c.limitSize(ctx))
}

// Clean takes deleted and expired samples off the disk now.
func (c *Compactor) Clean(ctx context.Context) error {
	defer c.Pause()()
	if c.Catalog.Current() == nil {
		return catalog.ErrClosed
	}
	return c.cleanBlocks(ctx, true)
}

// mergeLimit returns the most bytes that one merge may read.
func (c *Compactor) mergeLimit() (int64, error) {
	disk, err := c.Catalog.Dir.FS.Space(c.Catalog.Dir.Root)
	limit := min(disk.Total/mergeShare, disk.Free*3/4)
	if size := c.Keeper.Policy().Size; size > 0 {
		limit = min(limit, size/mergeShare)
	}
	return limit, err
}

func (c *Compactor) mergeAll(ctx context.Context, hurry bool) error {
	// One block that cannot be read, as when the bucket is down, must not hold up the others.
	var failed []manifest.FileID
	var errs []error
	barred := func(b *manifest.Block) bool { return c.Catalog.Damage.Has(b.Name()) || slices.Contains(failed, b.ID) }
	for ctx.Err() == nil {
		limit, err := c.mergeLimit()
		if err != nil {
			return err
		}
		planner := Planner{Now: c.now(), Hurry: hurry, MaxBytes: limit, MaxSeries: c.mergeSeries, Barred: barred}
		run := planner.Next(c.Catalog.Current().Manifest.Blocks)
		if run == nil {
			break
		}
		err = c.rewrite(ctx, run, false)
		if errors.Is(err, catalog.ErrTooManySeries) {
			c.mergeSeries = max(Series(run)/2, 1)
			c.Catalog.Dir.Warn("Merging fewer blocks at a time", err)
		} else if err != nil {
			errs = append(errs, err)
			if !catalog.IsDamage(err) {
				for _, b := range run {
					failed = append(failed, b.ID)
				}
			}
		}
	}
	return errors.Join(errs...)
}
