package ship

import (
	"context"
	"errors"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// evictAtOnce is how many blocks leave the disk with one write of the manifest.
const evictAtOnce = 64

func (s *Shipper) isToLeave(b *manifest.Block) bool {
	return b.Uploaded && !b.Evicted && b.MaxTime <= s.Catalog.Now().UnixMilli()-s.LocalAge().Milliseconds()
}

// evict drops from the disk the old blocks that the bucket's manifest names.
func (s *Shipper) evict(ctx context.Context) error {
	m, err := s.manifest()
	if err != nil {
		return err
	}
	var old []string
	for _, b := range m.Blocks {
		if s.isToLeave(&b) {
			old = append(old, b.Name())
		}
	}
	for batch := range slices.Chunk(old, evictAtOnce) {
		safe, err := s.safeInBucket(ctx, setOf(batch))
		if err != nil {
			return err
		}
		err = s.edit(func(m *manifest.Manifest, _ *ledger) {
			for i := range m.Blocks {
				if b := &m.Blocks[i]; safe[b.Name()] {
					b.Evicted = true
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// safeInBucket returns those of some blocks that the bucket has byte for byte.
// The upload may be weeks old, and the only other copy is about to go.
func (s *Shipper) safeInBucket(ctx context.Context, names set) (set, error) {
	st, err := s.Catalog.Acquire()
	if err != nil {
		return nil, err
	}
	defer st.Release()
	isSound := func(h *catalog.Handle) bool { return h.Err == nil && !s.Catalog.Damage.Has(h.Name) }
	safe := set{}
	for i, h := range st.Handles {
		if !names[h.Name] || !isSound(h) {
			continue
		}
		if !s.checked[h.Name] {
			// A block whose object is archived stays, as the only copy that can be read.
			if err := s.mirror(ctx, h, st.Manifest.Blocks[i].Size, true); err != nil && !errors.Is(err, bucket.ErrArchived) {
				return nil, err
			}
		}
		safe[h.Name] = s.checked[h.Name] && isSound(h)
	}
	return safe, nil
}
