package compact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

func (c *Compactor) drop(j *plan.Job) error {
	_ = level.Info(c.logger).Log("msg", "Dropping blocks past retention", "blocks", len(j.Inputs), "bytes", manifest.Bytes(j.Inputs...))
	return c.Catalog.Edit(func(m *manifest.Manifest) {
		m.Blocks = slices.DeleteFunc(m.Blocks, func(b manifest.Block) bool { return j.Reads(b.ID) })
	})
}

// clean rewrites the input, or only notes that it has nothing to lose.
func (w *work) clean(ctx context.Context) error {
	hides, err := w.inputs[0].hidesAny(ctx)
	if err != nil {
		return err
	}
	if hides {
		return w.rewrite(ctx)
	}
	return w.Catalog.Edit(func(m *manifest.Manifest) {
		b := m.Find(w.inputs[0].ID)
		b.Cleaned = w.state.Manifest.Sequence
		b.Trimmed, b.TrimmedAt = w.base.Fingerprint(), w.base.Now
	})
}

// hidesAny reports whether the index shows something hidden. For a delete it
// reads only the series that meet its matchers.
func (in *input) hidesAny(ctx context.Context) (bool, error) {
	var selectors [][]*labels.Matcher
	for _, t := range in.mask.Tombstones.All {
		selectors = append(selectors, t.Matchers)
	}
	if _, highest := in.mask.Bounds(); in.MinTime < highest {
		selectors = [][]*labels.Matcher{nil}
	}
	for _, matchers := range selectors {
		series := in.reader.Select(ctx, math.MinInt64, math.MaxInt64, matchers)
		for series.Next() {
			if in.mask.Hides(series.Labels, series.Entry.MinTime, series.Entry.MaxTime) {
				return true, nil
			}
		}
		if series.Err() != nil {
			return false, series.Err()
		}
	}
	return false, nil
}

// Uncleanable returns an error for each damaged block whose deleted samples are still on disk.
func (c *Compactor) Uncleanable() error {
	st := c.Catalog.Current()
	if st == nil {
		return catalog.ErrClosed
	}
	var errs []error
	for _, b := range st.Manifest.Blocks {
		if len(st.Manifest.TombstonesOf(&b)) > 0 && c.Catalog.Damage.Has(b.Name()) {
			errs = append(errs, fmt.Errorf("%s is damaged and cannot be rewritten: its deleted samples stay hidden; see \"dexor-adapter verify --salvage\"", b.Name()))
		}
	}
	return errors.Join(errs...)
}
