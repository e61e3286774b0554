package ship

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// replacedName is the last manifest that was overwritten by one that does not descend from it.
const replacedName = manifest.FileName + ".replaced"

// bucketForm returns m as a node with an empty disk needs it, but for its mark and ledger.
func bucketForm(m *manifest.Manifest) *manifest.Manifest {
	m = m.Clone()
	m.Published, m.Publishing, m.FirstSegment = 0, 0, 0
	m.Obsolete, m.Shipping = nil, nil
	for i := range m.Blocks {
		m.Blocks[i].Uploaded, m.Blocks[i].Evicted = true, true
	}
	return m
}

// essence is equal for two manifests that describe the same data.
func essence(m *manifest.Manifest) []byte { return bucketForm(m).Settled().Encode() }

// publish uploads what the bucket lacks of the store as it is now, and then its manifest. It keeps p true.
func (s *Shipper) publish(ctx context.Context, p *prefix) error {
	start := time.Now()
	st, annex, err := s.acquireWithAnnex()
	if err != nil {
		return err
	}
	defer st.Release()
	m := st.Manifest
	l := ledgerOf(m)
	if p.stored == nil && len(namedBy(m)) == 0 && len(l.objects) == 0 && !l.rebuilt {
		p.essence = essence(m)
		return nil // an empty store lays no claim to a prefix
	}
	if err := s.uploadFiles(ctx, p, st, annex); err != nil {
		return err
	}
	if p.halfDamaged || l.rebuilt || l.hasPending() || !bytes.Equal(essence(m), p.essence) {
		if err := s.uploadManifest(ctx, p, m); err != nil {
			return err
		}
		s.Metrics.Done(task.Upload, start)
	}
	return s.edit(p.settle)
}

// acquireWithAnnex also reads the state's annex file, which a flush may remove. That is nil if there is none.
func (s *Shipper) acquireWithAnnex() (st *catalog.State, annex []byte, _ error) {
	err := s.Catalog.Still(func(now *catalog.State, _ []string) (err error) {
		if id := now.Manifest.Annex; id != (manifest.FileID{}) {
			annex, err = s.Catalog.Dir.ReadFile(id.Name(manifest.KindAnnex))
		}
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
		st, err = s.Catalog.Acquire()
		return err
	})
	return st, annex, err
}

func (s *Shipper) uploadFiles(ctx context.Context, p *prefix, st *catalog.State, annex []byte) error {
	var names []string
	for _, b := range st.Manifest.Blocks {
		if !b.Uploaded {
			names = append(names, b.Name())
		}
	}
	annexName := st.Manifest.Annex.Name(manifest.KindAnnex)
	hasAnnex := p.listed[annexName] && namedBy(p.manifest)[annexName]
	needsAnnex := annex != nil && !hasAnnex
	if needsAnnex {
		names = append(names, annexName)
	}
	// They are written down first, so that no crash leaves an object that the store cannot account for.
	err := s.edit(func(_ *manifest.Manifest, l *ledger) {
		for _, name := range names {
			l.own(name)
		}
	})
	if err != nil {
		return err
	}
	if err := s.uploadBlocks(ctx, p, st); err != nil {
		return err
	}
	if !needsAnnex {
		return nil
	}
	if err := s.bucket.Upload(ctx, annexName, bytes.NewReader(annex), int64(len(annex))); err != nil {
		return err
	}
	p.listed[annexName] = true
	return nil
}

func (s *Shipper) uploadBlocks(ctx context.Context, p *prefix, st *catalog.State) error {
	var lost error
	for i, b := range st.Manifest.Blocks {
		h := st.Handles[i]
		switch {
		case b.Uploaded, p.listed[h.Name] && (s.checked[h.Name] || h.Err != nil):
		case h.Err != nil:
			lost = fmt.Errorf("the bucket keeps its older manifest, as a block is neither there nor on disk: %w. Put it back, or run \"dexor-adapter verify --salvage\"", h.Err)
		default:
			if err := s.mirror(ctx, h, b.Size, p.listed[h.Name]); err != nil {
				return err
			}
			p.listed[h.Name] = true
		}
	}
	return lost
}

// mirror makes the bucket's copy of a block equal to its file, and notes that in
// checked. But a damaged file replaces no object, which may be the good copy.
func (s *Shipper) mirror(ctx context.Context, h *catalog.Handle, size int64, mayExist bool) error {
	found := bucket.ErrNotFound
	if mayExist {
		found = s.bucket.Compare(ctx, h.Name, h.File, size)
	}
	differs := errors.Is(found, bucket.ErrDiffers)
	switch {
	case found == nil:
		s.checked[h.Name] = true
		return nil
	case !differs && !errors.Is(found, bucket.ErrNotFound):
		return found
	}
	// Damage is reported by this, and so holds up the deletion of what the block has replaced.
	damage := checkPages(ctx, h)
	switch {
	case damage != nil && !catalog.IsDamage(damage):
		return damage
	case damage != nil && differs:
		return nil
	case differs:
		s.Catalog.Dir.Warn("Uploading a block again", found)
	}
	// A damaged block that the bucket lacks goes up all the same: it has the only copy of its intact pages.
	length, err := h.File.Size()
	if err != nil {
		return err
	}
	if err := s.bucket.Upload(ctx, h.Name, h.File, min(length, size)); err != nil {
		return err
	}
	s.checked[h.Name] = true
	return nil
}

func checkPages(ctx context.Context, h *catalog.Handle) error {
	r, err := h.Reader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	return r.CheckPages()
}

func (s *Shipper) uploadManifest(ctx context.Context, p *prefix, m *manifest.Manifest) error {
	// The mark is stored first, so that after a crash either manifest is known as ours. Each
	// attempt has its own, or a snapshot from between two would pass for the later state.
	mark := newMark()
	err := s.edit(func(now *manifest.Manifest, l *ledger) {
		now.Publishing = mark
		l.addMark(mark)
	})
	if err != nil {
		return err
	}
	now, err := s.manifest()
	if err != nil {
		return err
	}
	l := ledgerOf(now)
	if err := s.confirm(ctx, p); err != nil {
		return err
	}
	if p.stored != nil && (l.rebuilt || p.manifest == nil) {
		if err := s.bucket.Put(ctx, replacedName, p.stored); err != nil {
			return err
		}
	}
	l.supersede(p.manifest, m, s.Catalog.Now())
	l.wrote(mark)
	l.inBucket, l.rebuilt = true, false
	next := bucketForm(m)
	next.Published, next.Shipping = mark, l.encode()
	stored := next.Encode()
	if err := s.bucket.Put(ctx, manifest.FileName, stored); err != nil {
		return err
	}
	p.stored, p.manifest, p.essence, p.halfDamaged = stored, next, essence(next), false
	return nil
}
