package ship

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// keepIndexes has the indexes of the newest blocks that have left the disk, or
// are about to, on the disk, as far as they fit the limit. Look-ups then make no request.
func (s *Shipper) keepIndexes(ctx context.Context) error {
	for {
		if err := s.fitIndexes(ctx); !errors.Is(err, errLookAgain) {
			return err
		}
	}
}

func (s *Shipper) fitIndexes(ctx context.Context) error {
	st, err := s.Catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	blocks := slices.DeleteFunc(slices.Clone(st.Manifest.Blocks), func(b manifest.Block) bool { return !b.Evicted && !s.isToLeave(&b) })
	slices.SortStableFunc(blocks, func(a, b manifest.Block) int { return cmp.Compare(b.MaxTime, a.MaxTime) })
	dir, left, wanted := s.Catalog.Dir, s.IndexBytes(), set{}
	var missing []manifest.Block
	for _, b := range blocks {
		size, found := s.keptSize(&b)
		if !found {
			size = s.indexSizes[b.ID]
		}
		left -= size
		if left < 0 || s.IndexBytes() == 0 {
			break
		}
		wanted[dir.IndexPath(b.Name())] = true
		if !found {
			missing = append(missing, b)
		}
	}
	s.dropIndexes(st, wanted)
	return s.fetchIndexes(ctx, st, missing)
}

func (s *Shipper) keptSize(b *manifest.Block) (size int64, found bool) {
	file, err := s.Catalog.Dir.FS.Open(s.Catalog.Dir.IndexPath(b.Name()))
	if err != nil {
		return 0, false
	}
	defer file.Close()
	size, err = file.Size()
	return size, err == nil
}

// dropIndexes also clears away those of blocks that are gone, and what a crash has left.
func (s *Shipper) dropIndexes(st *catalog.State, wanted set) {
	dir := s.Catalog.Dir
	names, _ := dir.FS.List(dir.Path(catalog.IndexesDir)) // it may not exist
	for _, h := range st.Handles {
		if path := dir.IndexPath(h.Name); !wanted[path] && slices.Contains(names, filepath.Base(path)) {
			_ = h.DropIndex() // it is tried again below
		}
	}
	names, _ = dir.FS.List(dir.Path(catalog.IndexesDir))
	for _, name := range names {
		blockName, _, _ := strings.Cut(name, ".index")
		path := filepath.Join(catalog.IndexesDir, name)
		if _, ours := manifest.ParseName(blockName); ours && !wanted[dir.Path(path)] {
			dir.Remove(path)
		}
	}
}

// fetchIndexes stays within the limit. One that does not fit has its size
// noted, so that older ones give way to it at the next look.
func (s *Shipper) fetchIndexes(ctx context.Context, st *catalog.State, missing []manifest.Block) error {
	var kept int64
	for i := range st.Manifest.Blocks {
		size, _ := s.keptSize(&st.Manifest.Blocks[i])
		kept += size
	}
	defer func() { s.gauges.indexBytes.Set(float64(kept)) }()
	maps.DeleteFunc(s.indexSizes, func(id manifest.FileID, _ int64) bool { return st.Manifest.Find(id) == nil })
	for _, b := range missing {
		room := min(s.IndexBytes()-kept, s.SpareBytes())
		size, err := s.Catalog.KeepIndex(ctx, st.Handles[st.Manifest.Index(b.ID)], b.Size, room)
		switch {
		case catalog.IsDamage(err), errors.Is(err, bucket.ErrArchived): // these are reported by the read
		case err != nil:
			return fmt.Errorf("keep the index of %s on the disk: %w", b.Name(), err)
		case size > room:
			if _, wasKnown := s.indexSizes[b.ID]; !wasKnown {
				s.indexSizes[b.ID] = size
				return errLookAgain
			}
			return nil
		default:
			kept += size
		}
	}
	return nil
}

var errLookAgain = errors.New("the sizes of the indexes have changed")
