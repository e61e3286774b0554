package block

import (
	"fmt"
	"math"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// Writer streams series into a new block. Its memory follows the number of
// series and distinct labels, not the number of samples.
type Writer struct {
	fs   vfs.FS
	path string
	file vfs.File
	out  *pageWriter

	columns *columnWriter
	pool    *basePool
	// number tells its chunks from others in the pool.
	number    int
	index     index.Writer
	costs     costsBuilder
	record    *recordWriter
	summaries *summaryWriter

	chunking chunking
	draft    bool

	meta       Meta
	valueBytes int64
	breakdown  Breakdown
}

// Create starts a block that appears at path once it is finished. The caller
// must call Close.
func Create(fs vfs.FS, path string) (*Writer, error) { return NewWorkspace(1).Create(fs, path) }

// Create starts a block like the function of that name, but works in s.
func (s *Workspace) Create(fs vfs.FS, path string) (*Writer, error) {
	file, err := fs.Create(path + vfs.TempSuffix)
	if err != nil {
		return nil, err
	}
	s.created++
	w := &Writer{
		fs: fs, path: path, file: file, out: newPageWriter(file),
		columns: newColumnWriter(s.newSpill(fs, path+".columns"), s.columnBounds()), pool: s.pool, number: s.created, record: &s.record,
		summaries: s.newSummaryWriter(fs, path), chunking: exactChunking, meta: Meta{MinTime: math.MaxInt64, MaxTime: math.MinInt64},
	}
	w.out.Append(Format.AppendHeader(nil))
	return w, nil
}

// SetDraft makes the Writer spend a fraction of the time on floats, and several
// times the bytes. It is for a block that will soon be merged.
func (w *Writer) SetDraft(draft bool) { w.draft = draft }

// Empty reports whether no sample has been added.
func (w *Writer) Empty() bool { return w.meta.Series == 0 }

// RecordBytes returns the size of the series so far, without timestamps and index.
func (w *Writer) RecordBytes() int64 { return w.out.Offset() - recordsStart }

// IndexMemory returns about how much memory the series so far take, until
// Finish is done. The rest of the Writer's memory does not grow with the block.
func (w *Writer) IndexMemory() int64 { return w.index.Size() + w.columns.memory() }

// Breakdown splits the bytes of a finished block.
func (w *Writer) Breakdown() Breakdown { return w.breakdown }

// Finish makes the block durable under its path, with no note.
func (w *Writer) Finish() (Meta, error) {
	body, err := w.FinishBody()
	if err != nil {
		return Meta{}, err
	}
	meta, err := body.Seal(nil)
	w.breakdown = body.footer.breakdown(meta.Size)
	return meta, err
}

// FinishBody writes and syncs all but the footer. The caller must seal or discard the result.
func (w *Writer) FinishBody() (*Body, error) {
	f, err := w.writeSections()
	if err == nil {
		err = w.out.flush()
	}
	if err == nil {
		err = w.file.Sync()
	}
	if err != nil {
		return nil, fmt.Errorf("write %s: %w", w.path, err)
	}
	_ = w.file.Close() // it is synced
	w.file = nil
	return &Body{Meta: w.meta, fs: w.fs, path: w.path, footer: f, offset: w.out.offset, crc: w.out.crc}, nil
}

func (w *Writer) writeSections() (f footer, err error) {
	f = footer{valueBytes: w.valueBytes, columns: w.columns.store.count()}
	f.starts[sectionRecords], f.starts[sectionColumns] = recordsStart, w.out.Offset()
	w.pool.clear() // the index takes its memory
	w.columns.hints = newColumnHints(0)
	if err := w.columns.store.writeColumns(w.out); err != nil {
		return f, err
	}
	f.starts[sectionColumnPages] = w.out.Offset()
	f.pageOffsets, err = w.columns.store.writePages(w.out)
	if err != nil {
		return f, err
	}
	f.starts[sectionCosts] = w.out.Offset()
	w.meta.ChunkBytes += f.starts[sectionCosts] - f.starts[sectionColumns]
	w.out.Append(w.costs.encode())
	f.summaryBytes, err = w.summaries.writeTo(w.out)
	if err != nil {
		return f, err
	}
	w.meta.ChunkBytes += f.summaryBytes
	f.starts[sectionIndex] = w.out.Offset()
	if _, err := w.index.WriteTo(w.out); err != nil {
		return f, err
	}
	f.starts[sections] = w.out.Offset()
	return f, w.out.Err()
}

// Close removes the Writer's temporary files, and with them an unfinished
// block. What it fails to remove is removed at the next start.
func (w *Writer) Close() {
	w.summaries.items.close()
	w.columns.store.spill.close()
	if w.file != nil {
		_ = w.file.Close()
		_ = w.fs.Remove(w.path + vfs.TempSuffix)
	}
}
