package compact

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

// isUnreadable reports whether trying again would not help.
func isUnreadable(err error) bool {
	return catalog.IsDamage(err) || errors.Is(err, os.ErrNotExist) || errors.Is(err, bucket.ErrNotFound)
}

// Salvage replaces each block that is known to be damaged with what can still
// be read of it. A copy of the original is kept first, and queries of its time
// warn for as long as that is there.
func (c *Compactor) Salvage(ctx context.Context) error {
	defer c.Pause()()
	st, err := c.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	for i, b := range st.Manifest.Blocks {
		if !c.Catalog.Damage.Has(b.Name()) {
			continue
		}
		if err := c.Catalog.KeepRemains(ctx, st.Handles[i], b.Size); err != nil {
			return err
		}
		if err := c.Catalog.RecordLoss(manifest.Loss{File: b.Name(), MinTime: b.MinTime, MaxTime: b.MaxTime}); err != nil {
			return err
		}
		j := plan.SalvageOf(c.state(st.Manifest), c.goal(st.Manifest, 0, 0), b)
		if err := c.run(ctx, &j); err != nil {
			return fmt.Errorf("salvage %s: %w", b.Name(), err)
		}
	}
	return nil
}

// skipDamage makes fill pass over the chunks that cannot be read, and end
// quietly where the index cannot.
func skipDamage(fill func(catalog.AddSeries) error) func(catalog.AddSeries) error {
	return func(add catalog.AddSeries) error {
		err := fill(func(ls labels.Labels, src chunk.Source) error { return add(ls, intactChunks{src}) })
		if catalog.IsDamage(err) {
			return nil
		}
		return err
	}
}

type intactChunks struct{ chunk.Source }

func (c intactChunks) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for {
		batch, err := c.Source.Next(buf)
		if !catalog.IsDamage(err) {
			return batch, err
		}
	}
}
