package compact

import (
	"context"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Salvage replaces each block that is known to be damaged with what can still
// be read of it. The originals stay set aside, and queries of their time warn.
func (c *Compactor) Salvage(ctx context.Context) error {
	defer c.Pause()()
	for _, b := range c.Catalog.Current().Manifest.Blocks {
		if !c.Catalog.Damage.Has(b.Name()) {
			continue
		}
		if b.Evicted {
			return fmt.Errorf("%s is only in the bucket: restore an earlier version of that object", b.Name())
		}
		if err := c.Catalog.RecordLoss(manifest.Loss{File: b.Name(), MinTime: b.MinTime, MaxTime: b.MaxTime}); err != nil {
			return err
		}
		if err := c.rewrite(ctx, []manifest.Block{b}, true); err != nil {
			return err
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
		if batch, err := c.Source.Next(buf); !catalog.IsDamage(err) {
			return batch, err
		}
	}
}
