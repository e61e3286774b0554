package catalog

import (
	"bufio"
	"context"
	"io"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
)

// IndexesDir has copies of the indexes of blocks that are only in the bucket. It may be deleted at any time.
const IndexesDir = "indexes"

const indexSuffix = ".index"

// keptIndex is the end of a block's file, as it is there, from an offset on.
type keptIndex struct {
	file vfs.File
	from int64
}

// IndexPath returns the path of the copy of a block's index.
func (d *Dir) IndexPath(blockName string) string {
	return d.Path(filepath.Join(IndexesDir, blockName+indexSuffix))
}

// KeepIndex copies a block's index to the disk, if it takes at most limit bytes, and returns its size.
func (c *Catalog) KeepIndex(ctx context.Context, h *Handle, size, limit int64) (int64, error) {
	r, err := h.Reader(ctx)
	if err != nil {
		return 0, err
	}
	defer r.Close()
	from := r.IndexStart()
	if size-from > limit {
		return size - from, nil
	}
	var file io.ReaderAt = h.File
	if h.Object != nil {
		file = h.Object.Reader(ctx)
	}
	if err := vfs.MakeDirs(c.Dir.FS, c.Dir.Path(IndexesDir)); err != nil {
		return 0, err
	}
	const step = 4 << 20
	return size - from, vfs.WriteFile(c.Dir.FS, c.Dir.IndexPath(h.Name), bufio.NewReaderSize(io.NewSectionReader(file, from, size-from), int(min(step, size-from))))
}

// index returns the copy of the block's index, or nil.
func (h *Handle) index() *keptIndex {
	if kept := h.kept.Load(); kept != nil {
		return kept
	}
	file, err := h.dir.FS.Open(h.dir.IndexPath(h.Name))
	if err != nil {
		return nil
	}
	size, err := file.Size()
	if err != nil || !h.kept.CompareAndSwap(nil, &keptIndex{file, h.Object.Size() - size}) {
		_ = file.Close() // it was only read
	}
	return h.kept.Load()
}

// DropIndex removes the copy of the block's index. Queries that are reading it go on with the bucket.
func (h *Handle) DropIndex() error {
	err := h.dir.FS.Remove(h.dir.IndexPath(h.Name))
	h.closeIndex()
	return err
}

func (h *Handle) closeIndex() {
	if kept := h.kept.Swap(nil); kept != nil {
		_ = kept.file.Close() // it was only read
	}
}

// QueryReader is Reader, but takes the index from the disk if a copy is kept there.
func (h *Handle) QueryReader(ctx context.Context) (*block.Reader, error) {
	if h.Err != nil || h.Object == nil {
		return h.Reader(ctx)
	}
	kept := h.index()
	if kept == nil {
		return h.Reader(ctx)
	}
	return h.block.Reader(&withIndex{h.Object.Reader(ctx), h, kept})
}

// withIndex reads an object, and its end from the disk.
type withIndex struct {
	*bucket.ObjectReader
	handle *Handle
	kept   *keptIndex
}

func (f *withIndex) Prefetch(from, to int64) {
	if from < f.kept.from {
		f.ObjectReader.Prefetch(from, to)
	}
}

// ReadAt checks the copy's pages itself, as damage there is none of the block's.
func (f *withIndex) ReadAt(dst []byte, offset int64) (int, error) {
	if offset >= f.kept.from {
		n, _ := f.kept.file.ReadAt(dst, offset-f.kept.from)
		if n == len(dst) && block.ArePages(dst, offset) {
			return n, nil
		}
		if f.handle.kept.Load() == f.kept && !f.handle.dir.ReadOnly {
			_ = f.handle.DropIndex() // it is fetched again in time
		}
	}
	return f.ObjectReader.ReadAt(dst, offset)
}
