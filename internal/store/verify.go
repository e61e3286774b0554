package store

import (
	"context"
	"fmt"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// SetAsideError reports files that the manifest does not account for.
type SetAsideError struct{ Paths []string }

func (e *SetAsideError) Error() string {
	return strings.Join(e.Paths, "\n") + "\nThese files are not part of the store: " + catalog.SetAsideAdvice
}

// Verify checks every checksum of every block and decodes every chunk. Opening
// the store has done so for its other files. It returns what is wrong, and
// tells progress how many of all samples are done.
func (s *Store) Verify(ctx context.Context, progress func(done, total int64)) (problems []error) {
	st, err := s.catalog.Acquire()
	if err != nil {
		return []error{err}
	}
	defer st.Release()
	var done, total int64
	for _, b := range st.Manifest.Blocks {
		total += b.Samples
	}
	for i, h := range st.Handles {
		b := &st.Manifest.Blocks[i]
		err := verifyBlock(ctx, s.catalog, h, b, func(samples int64) { progress(done+samples, total) })
		done += b.Samples
		if ctx.Err() != nil {
			return []error{ctx.Err()}
		}
		if err != nil && !s.catalog.Damage.Has(h.Name) {
			problems = append(problems, err)
		}
	}
	if paths := s.catalog.SetAside(); len(paths) > 0 {
		problems = append(problems, &SetAsideError{paths})
	}
	if err := s.dir.CheckNested(); err != nil {
		problems = append(problems, err)
	}
	for _, damage := range s.Damage() {
		problems = append(problems, damage)
	}
	return problems
}

func verifyBlock(ctx context.Context, c *catalog.Catalog, h *catalog.Handle, b *manifest.Block, progress func(samples int64)) error {
	r, err := h.Reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	if err := r.CheckPages(); err != nil {
		return err
	}
	if _, err := r.Costs(); err != nil {
		return err
	}
	var series, samples int64
	err = catalog.EachSeries(ctx, r, func(_ index.Entry, n int64) {
		series++
		samples += n
		progress(samples)
	})
	if err == nil && (series != b.Series || samples != b.Samples) {
		c.Damage.BlockDamaged(h, &wire.DamageError{File: c.Dir.Path(h.Name),
			Reason: fmt.Sprintf("it has %d series and %d samples where the manifest lists %d and %d", series, samples, b.Series, b.Samples)})
	}
	return err
}

// Salvage replaces each damaged file with the bucket's copy, or else with what can still be read of it.
func (s *Store) Salvage(ctx context.Context) error {
	if s.shipper != nil {
		if err := s.shipper.PrepareSalvage(ctx); err != nil {
			return err
		}
	}
	if err := s.compactor.Salvage(ctx); err != nil {
		return err
	}
	return s.Flush(ctx) // drops damaged log segments
}
