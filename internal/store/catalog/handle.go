package catalog

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Handle is an open block. It outlives the block's place in the manifest for
// as long as a query uses it.
type Handle struct {
	Name string
	// File is set if it is on disk, and Object if it is only in the bucket.
	File   vfs.File
	Object *bucket.Object
	// Err says why it could not be opened.
	Err error

	dir   *Dir
	block *block.Block
	kept  atomic.Pointer[keptIndex]
	users atomic.Int32
}

func (h *Handle) release() {
	if h.users.Add(-1) > 0 {
		return
	}
	h.closeIndex()
	if h.File != nil {
		_ = h.File.Close() // it was only read
	}
}

// Reader returns a reader for one query or merge.
func (h *Handle) Reader(ctx context.Context) (*block.Reader, error) {
	switch {
	case h.Err != nil:
		return nil, h.Err
	case h.Object != nil:
		return h.block.Reader(h.Object.Reader(ctx))
	}
	return h.block.Reader(h.File)
}

// opener opens blocks, and remembers those that it opened in the bucket.
type opener struct {
	dir    *Dir
	damage *DamageLog
	cache  *block.Cache
	bucket *bucket.Bucket // or nil
	// evicted is guarded by the Catalog's edits.mu, under which blocks are opened.
	evicted []*Handle
}

func (o *opener) open(b *manifest.Block) *Handle {
	h := &Handle{Name: b.Name(), dir: o.dir}
	shown := o.dir.Path(h.Name)
	switch {
	case b.Evicted && o.bucket == nil:
		h.Err = fmt.Errorf("block %s is only in the bucket, and none is configured: set bucket in the file given by --config.file", h.Name)
	case b.Evicted:
		h.Object = o.bucket.Object(h.Name, b.Size)
		shown = "bucket object " + h.Name
		o.evicted = append(o.evicted, h)
	default:
		h.File, h.Err = o.dir.Open(h.Name)
	}
	h.block = block.New(shown, b.Size, o.cache, func(err *wire.DamageError) { o.damage.BlockDamaged(h, err) })
	return h
}

// handlesFor returns the handles of m's blocks. It keeps those that old has
// open, unless they are named in reopen.
func (o *opener) handlesFor(m *manifest.Manifest, old *State, reopen []string) []*Handle {
	open := map[string]*Handle{}
	for _, h := range old.Handles {
		if h.Err == nil && !slices.Contains(reopen, h.Name) {
			open[h.Name] = h
		}
	}
	handles := make([]*Handle, len(m.Blocks))
	for i := range m.Blocks {
		b := &m.Blocks[i]
		h := open[b.Name()]
		if h == nil || b.Evicted != (h.Object != nil) {
			h = o.open(b)
		}
		handles[i] = h
	}
	return handles
}

// objectsInUse lists the objects that a state or a query still reads.
func (o *opener) objectsInUse() (names []string) {
	o.evicted = slices.DeleteFunc(o.evicted, func(h *Handle) bool { return h.users.Load() == 0 })
	for _, h := range o.evicted {
		names = append(names, h.Name)
	}
	return names
}

// BlockDamaged bars a block from merges. Its intact pages go on serving.
func (l *DamageLog) BlockDamaged(h *Handle, damage *wire.DamageError) {
	if h.File == nil {
		l.Report(h.Name, damage)
		return
	}
	if err := l.Keep(h.Name, damage); err != nil {
		l.dir.Warn("Could not keep a copy of a damaged block", err)
	}
}

// KeepRemains makes sure that DamagedDir has what is left of a block, also of
// one that is only in the bucket. For one that is missing, that is an empty file.
func (c *Catalog) KeepRemains(ctx context.Context, h *Handle, size int64) error {
	if h.File != nil {
		return c.Damage.link(h.Name)
	}
	if slices.Contains(c.Damage.Kept(), h.Name) {
		return nil
	}
	if err := vfs.MakeDirs(c.Dir.FS, c.Dir.Path(DamagedDir)); err != nil {
		return err
	}
	path := c.Dir.Path(filepath.Join(DamagedDir, h.Name))
	if h.Object != nil {
		err := vfs.WriteFile(c.Dir.FS, path, io.NewSectionReader(h.Object.Reader(ctx), 0, size))
		if !errors.Is(err, bucket.ErrNotFound) && !IsDamage(err) {
			return err
		}
	}
	return vfs.WriteFile(c.Dir.FS, path, strings.NewReader(""))
}
