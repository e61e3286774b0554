package compact

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// rewrite replaces neighbours in write order with one block, less what is
// deleted or expired. With salvage it leaves out what cannot be read.
func (c *Compactor) rewrite(ctx context.Context, run []manifest.Block, salvage bool) error {
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	inRun := func(b manifest.Block) bool {
		return slices.ContainsFunc(run, func(other manifest.Block) bool { return other.ID == b.ID })
	}
	start, base := time.Now(), c.mask()
	var inputs []*overlay.Input
	var lastWrite int64
	for i, b := range st.Manifest.Blocks {
		if !inRun(b) {
			continue
		}
		lastWrite = max(lastWrite, b.Written)
		r, err := st.Handles[i].Reader(ctx)
		if err != nil && salvage {
			continue
		} else if err != nil {
			return fmt.Errorf("merge: %w", err)
		}
		defer r.Close()
		inputs = append(inputs, overlay.FromBlock(ctx, r, st.MaskOf(i, base), math.MinInt64, math.MaxInt64, nil))
	}
	fill := catalog.CopySeries(overlay.NewSet(inputs...))
	if salvage {
		fill = skipDamage(fill)
	}
	var indexLimit int64
	if len(run) > 1 { // one block must be rewritten whatever it takes
		indexLimit = c.MergeBytes()
	}
	merged, err := c.Catalog.WriteBlock(ctx, catalog.NewBlock{Fill: fill, Mask: base, MaxMemory: indexLimit})
	if err != nil {
		return fmt.Errorf("merge: %w", err)
	}
	for i := range merged {
		// Deletes made since st still concern it.
		merged[i].Cleaned, merged[i].Written = st.Manifest.LastTombstone, lastWrite
	}
	err = c.Catalog.Commit(catalog.Change{Created: manifest.Names(merged), Edit: func(m *manifest.Manifest) {
		at := slices.IndexFunc(m.Blocks, inRun)
		m.Blocks = slices.Insert(slices.DeleteFunc(m.Blocks, inRun), at, merged...)
	}})
	if err != nil {
		return fmt.Errorf("merge: %w", err)
	}
	c.Metrics.Done(task.Merge, start)
	_ = level.Info(c.logger).Log("msg", "Rewrote blocks", "inputs", len(run), "outputs", len(merged), "duration", time.Since(start))
	return nil
}
