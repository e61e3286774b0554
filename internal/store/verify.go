package store

import (
	"context"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Verify checks every checksum of every block and decodes every chunk. Opening
// the store has done so for its other files. It returns what is wrong, and
// tells progress how many of all samples are done.
func (s *Store) Verify(ctx context.Context, progress func(done, total int64)) (problems []error) {
	st, err := s.acquire()
	if err != nil {
		return []error{err}
	}
	defer st.release()
	var done, total int64
	for _, b := range st.manifest.Blocks {
		total += b.Samples
	}
	for i, h := range st.handles {
		b := &st.manifest.Blocks[i]
		err := s.verifyBlock(ctx, h, b, func(samples int64) { progress(done+samples, total) })
		if done += b.Samples; ctx.Err() != nil {
			return []error{ctx.Err()}
		}
		if err != nil && !s.isDamaged(h.name) {
			problems = append(problems, err)
		}
	}
	for _, damage := range s.Damage() {
		problems = append(problems, damage)
	}
	return problems
}

func (s *Store) verifyBlock(ctx context.Context, h *handle, b *manifest.Block, progress func(samples int64)) error {
	r, err := h.reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	if err := r.CheckPages(); err != nil {
		return err
	}
	if _, err := r.Summary(); err != nil {
		return err
	}
	var series, samples int64
	var buf chunk.Samples
	cursor := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for ; cursor.Next(); series++ {
		for src := r.Samples(cursor.Entry, math.MinInt64, math.MaxInt64); ; {
			batch, err := src.Next(&buf)
			if err != nil {
				return err
			} else if batch == nil {
				break
			}
			samples += int64(batch.Len())
		}
		progress(samples)
	}
	if cursor.Err() == nil && (series != b.Series || samples != b.Samples) {
		s.blockDamaged(h, &wire.DamageError{File: s.path(h.name),
			Reason: fmt.Sprintf("it has %d series and %d samples where the manifest lists %d and %d", series, samples, b.Series, b.Samples)})
	}
	return cursor.Err()
}

// Salvage replaces each block that is known to be damaged with what can still
// be read of it. The originals stay set aside, and queries of their time warn.
func (s *Store) Salvage(ctx context.Context) error {
	s.mergeMu.Lock()
	defer s.mergeMu.Unlock()
	for _, b := range s.current().manifest.Blocks {
		if !s.isDamaged(b.Name()) {
			continue
		}
		if b.Evicted {
			return fmt.Errorf("%s is only in the bucket: restore an earlier version of that object", b.Name())
		}
		if err := s.recordLoss(manifest.Loss{File: b.Name(), MinTime: b.MinTime, MaxTime: b.MaxTime}); err != nil {
			return err
		}
		if err := s.rewrite(ctx, []manifest.Block{b}, true); err != nil {
			return err
		}
	}
	return s.Flush(ctx) // drops damaged log segments too
}

// skipDamage makes fill pass over the chunks that cannot be read, and end
// quietly where the index cannot.
func skipDamage(fill func(AddSeries) error) func(AddSeries) error {
	return func(add AddSeries) error {
		err := fill(func(ls labels.Labels, src chunk.Source) error { return add(ls, intactChunks{src}) })
		if isDamage(err) {
			return nil
		}
		return err
	}
}

type intactChunks struct{ chunk.Source }

func (s intactChunks) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for {
		if batch, err := s.Source.Next(buf); !isDamage(err) {
			return batch, err
		}
	}
}
