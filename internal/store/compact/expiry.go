package compact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// dropDeadBlocks removes, without reading them, blocks that have nothing visible.
func (c *Compactor) dropDeadBlocks() error {
	mask := c.mask()
	oldest, _ := mask.Policy.Bounds(mask.Now)
	m := c.Catalog.Current().Manifest
	var dead []manifest.FileID
	for i := range m.Blocks {
		b := &m.Blocks[i]
		coversAll := func(t manifest.Tombstone) bool {
			return len(t.Matchers) == 0 && t.MinTime <= b.MinTime && b.MaxTime <= t.MaxTime
		}
		if b.MaxTime < oldest || slices.ContainsFunc(m.TombstonesOf(b), coversAll) {
			dead = append(dead, b.ID)
		}
	}
	if len(dead) == 0 {
		return nil
	}
	_ = level.Info(c.logger).Log("msg", "Dropping blocks past retention", "blocks", len(dead))
	return c.Catalog.Edit(func(m *manifest.Manifest) {
		m.Blocks = slices.DeleteFunc(m.Blocks, func(b manifest.Block) bool { return slices.Contains(dead, b.ID) })
	})
}

// expiryDue reports whether enough of b has expired since it was last trimmed
// to rewrite it: a quarter of its time, the last of it, or with hurry any.
func expiryDue(b *manifest.Block, mask *overlay.Mask, hurry bool) bool {
	sameRules := b.Trimmed == mask.Policy.Fingerprint()
	return slices.ContainsFunc(mask.Policy.Ages(), func(age time.Duration) bool {
		from, to := b.MinTime, retention.Oldest(mask.Now, age)
		if sameRules {
			from = max(from, retention.Oldest(b.TrimmedAt, age))
		}
		return from < to && from <= b.MaxTime && (hurry || to > b.MaxTime || 4*(float64(to)-float64(from)) >= float64(b.MaxTime)-float64(b.MinTime))
	})
}

// cleanBlocks takes deleted and expired samples off the disk.
func (c *Compactor) cleanBlocks(ctx context.Context, hurry bool) error {
	var errs []error
	m, mask := c.Catalog.Current().Manifest, c.mask()
	for i := range m.Blocks {
		b := &m.Blocks[i]
		deleted := len(m.TombstonesOf(b)) > 0
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case !deleted && !expiryDue(b, mask, hurry):
		case !c.Catalog.Damage.Has(b.Name()):
			errs = append(errs, c.cleanBlock(ctx, b.ID, mask))
		case deleted && hurry:
			errs = append(errs, fmt.Errorf("%s is damaged and cannot be rewritten: its deleted samples stay hidden; see \"dexor-adapter verify --salvage\"", b.Name()))
		}
	}
	return errors.Join(errs...)
}

// cleanBlock rewrites a block only if the index shows something hidden in it.
func (c *Compactor) cleanBlock(ctx context.Context, id manifest.FileID, base *overlay.Mask) error {
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	i := slices.IndexFunc(st.Manifest.Blocks, func(b manifest.Block) bool { return b.ID == id })
	r, err := st.Handles[i].Reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	mask, series := st.MaskOf(i, base), r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		if mask.Hides(series.Labels, series.Entry.MinTime, series.Entry.MaxTime) {
			return c.rewrite(ctx, st.Manifest.Blocks[i:i+1], false)
		}
	}
	if series.Err() != nil {
		return series.Err()
	}
	return c.Catalog.Edit(func(m *manifest.Manifest) {
		b := m.Find(id)
		b.Cleaned, b.Trimmed, b.TrimmedAt = st.Manifest.LastTombstone, base.Policy.Fingerprint(), base.Now
	})
}

// limitSize deletes the oldest time until the blocks fit. Dropping a block
// alone could uncover samples that it overwrote, so it is a delete like any
// other. The block with the newest samples always stays.
func (c *Compactor) limitSize(ctx context.Context) error {
	limit := c.Keeper.Policy().Size
	for limit > 0 {
		var size int64
		oldestEnd, newestEnd := int64(math.MaxInt64), int64(math.MinInt64)
		for _, b := range c.Catalog.Current().Manifest.Blocks {
			// A timestamp in the future must not make present data count as old.
			end := min(b.MaxTime, c.now())
			size, oldestEnd, newestEnd = size+b.Size, min(oldestEnd, end), max(newestEnd, end)
		}
		if size <= limit || oldestEnd >= newestEnd {
			break
		}
		err := c.Catalog.Edit(func(m *manifest.Manifest) {
			m.AddTombstone(manifest.Tombstone{MinTime: math.MinInt64, MaxTime: oldestEnd})
		})
		if err != nil {
			return err
		}
		if err := c.dropDeadBlocks(); err != nil {
			return err
		}
		if err := c.cleanBlocks(ctx, false); err != nil {
			return err
		}
	}
	return nil
}
