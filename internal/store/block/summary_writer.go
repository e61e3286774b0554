package block

import (
	"crypto/sha256"
	"encoding/binary"
	"io"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// The section of summaries lies apart from the records, so that those of
// neighbouring series are neighbours too. It is empty if no series has one.
//
//	| frames and summaries | table pages | table directory | its length |

const (
	summariesPerPage   = 256
	summarySpillSuffix = ".summaries" + vfs.TempSuffix
	// summaryBuffer is how many bytes wait in memory, before a file takes them.
	summaryBuffer = 1 << 20
	// maxKnownItems bounds the frames and summaries that later ones can share.
	maxKnownItems = 1 << 15

	// Summaries never take more than maxSummaryShare of the samples' bytes. Above
	// fullSummaryShare they do without the columns that fewer queries take.
	maxSummaryShare  = 0.098
	fullSummaryShare = 0.09
	// tableEntryBytes is about what the table takes for one summary.
	tableEntryBytes = 6
)

// item locates a frame or a summary within the section.
type item struct{ offset, size int64 }

// summaryWriter collects the section while the records are written.
type summaryWriter struct {
	fs      vfs.FS
	path    string
	builder summary.Builder

	spill   vfs.File // nil until buffer first overflows
	spilled int64
	buffer  []byte
	known   map[summary.Digest]item

	// page has the table's latest entries: record offsets, item offsets and item sizes.
	page             [3][]int64
	pages, directory []byte
	entries          int64
}

func newSummaryWriter(fs vfs.FS, blockPath string) *summaryWriter {
	return &summaryWriter{fs: fs, path: blockPath + summarySpillSuffix, known: map[summary.Digest]item{}}
}

// observe takes the next samples of the current series, as they will read back.
func (w *summaryWriter) observe(s *chunk.Samples) { w.builder.Add(s) }

func (w *summaryWriter) itemBytes() int64 { return w.spilled + int64(len(w.buffer)) }

// endSeries summarises the series whose record has just been written, if there
// is room. sampleBytes is the size of all records and timestamps so far.
func (w *summaryWriter) endSeries(metric string, recordOffset, recordSize, sampleBytes int64) error {
	defer w.builder.Reset()
	// An empty record has no offset of its own to be found by.
	if recordSize == 0 || !w.builder.Finish() {
		return nil
	}
	frameDigest, encodeFrame := w.builder.Frame()
	var newFrame []byte
	frame, shared := w.known[frameDigest]
	if !shared {
		newFrame = encodeFrame()
		frame = item{w.itemBytes(), int64(len(newFrame))}
	}
	used := float64(w.itemBytes() + int64(len(newFrame)) + (w.entries+1)*tableEntryBytes)
	record := w.builder.Encode(metric)
	for {
		stored := record.AppendTo(wire.AppendCount(wire.AppendCount(nil, frame.offset), frame.size))
		digest := summary.Digest(sha256.Sum256(stored))
		if same, found := w.known[digest]; found {
			w.addEntry(recordOffset-recordsStart, same)
			return nil
		}
		share := (used + float64(len(stored))) / float64(sampleBytes)
		if share > fullSummaryShare && record.Trim() {
			continue
		}
		if share > maxSummaryShare {
			return nil
		}
		if !shared {
			w.addItem(frameDigest, newFrame)
		}
		w.addEntry(recordOffset-recordsStart, w.addItem(digest, stored))
		return w.spillIfFull()
	}
}

func (w *summaryWriter) addItem(digest summary.Digest, stored []byte) item {
	if len(w.known) >= maxKnownItems {
		clear(w.known)
	}
	added := item{w.itemBytes(), int64(len(stored))}
	w.known[digest], w.buffer = added, append(w.buffer, stored...)
	return added
}

func (w *summaryWriter) spillIfFull() (err error) {
	if len(w.buffer) < summaryBuffer {
		return nil
	}
	if w.spill == nil {
		spill, err := w.fs.Create(w.path)
		if err != nil {
			return err
		}
		w.spill = spill
	}
	_, err = w.spill.Write(w.buffer)
	w.spilled, w.buffer = w.itemBytes(), w.buffer[:0]
	return err
}

func (w *summaryWriter) addEntry(record int64, at item) {
	for i, n := range [...]int64{record, at.offset, at.size} {
		w.page[i] = append(w.page[i], n)
	}
	w.entries++
	if len(w.page[0]) == summariesPerPage {
		w.endPage()
	}
}

func (w *summaryWriter) endPage() {
	start, firstRecord := len(w.pages), w.page[0][0]
	w.pages = wire.AppendCount(w.pages, len(w.page[0]))
	for i, list := range w.page {
		w.pages, w.page[i] = wire.AppendInts(w.pages, list), list[:0]
	}
	w.directory = wire.AppendCount(wire.AppendCount(w.directory, firstRecord), len(w.pages)-start)
}

// writeTo writes the section, and returns its size.
func (w *summaryWriter) writeTo(out *pageWriter) (int64, error) {
	if w.entries == 0 {
		return 0, nil
	}
	start := out.Offset()
	if len(w.page[0]) > 0 {
		w.endPage()
	}
	if w.spill != nil {
		if _, err := io.CopyN(out, io.NewSectionReader(w.spill, 0, w.spilled), w.spilled); err != nil {
			return 0, err
		}
	}
	out.Append(w.buffer)
	out.Append(w.pages)
	out.Append(binary.LittleEndian.AppendUint32(w.directory, uint32(len(w.directory))))
	return out.Offset() - start, out.Err()
}

// close removes the temporary file. What it fails to remove is removed at the next start.
func (w *summaryWriter) close() {
	if w.spill != nil {
		_ = w.spill.Close()
		_ = w.fs.Remove(w.path)
	}
}
