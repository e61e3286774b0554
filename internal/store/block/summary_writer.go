package block

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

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
	summariesPerPage = 256
	// maxKnownItems bounds the frames and summaries that later ones can share.
	maxKnownItems = 1 << 15

	// Each series allows the summaries a share of its bytes. The time that a
	// summary saves grows with its samples, so a long series allows more.
	shortSeriesShare, longSeriesShare = 0.045, 0.125
	longSeries                        = 20_000
	// fineShare is for the fine summaries, of the series that can have one.
	// Histograms allow more, as their chunks take longer to read for their bytes.
	fineShare, fineHistogramShare = 0.14, 0.25
	// fineKey is added to the offset of a record to find its fine summary.
	fineKey = 1
	// Past fullShare of the allowance, summaries do without the columns that fewer queries take.
	fullShare = 0.92
	// tableEntryBytes is about what the table takes for one summary.
	tableEntryBytes = 6
)

// item locates a frame or a summary within the section.
type item struct{ offset, size int64 }

// appendTo appends a link to the item. The zero item is no item.
func (at item) appendTo(dst []byte) []byte {
	return wire.AppendCount(wire.AppendCount(dst, at.offset), at.size)
}

func readItem(r *wire.Reader) item { return item{r.Size(), r.Size()} }

// summaryWriter collects the section while the records are written.
type summaryWriter struct {
	coarse, fine summaryTier
	sampleBytes  int64

	items    *spill
	known    map[summary.Digest]item
	maxKnown int // its share of maxKnownItems

	// page has the table's latest entries: record offsets, item offsets and item sizes.
	page             [3][]int64
	pages, directory []byte
}

// summaryTier is the summaries of half hours, or the fine ones.
type summaryTier struct {
	builder *summary.Builder
	bases   summaryBases
	// allowance is the bytes that the series so far allow it.
	allowance, used float64
	// reserve is the largest last values so far. Other columns leave room for as
	// much again, as a series without them is the one that slows a query.
	reserve float64
}

func (s *Workspace) newSummaryWriter(fs vfs.FS, blockPath string) *summaryWriter {
	return &summaryWriter{
		coarse: summaryTier{builder: &s.coarse}, fine: summaryTier{builder: &s.fine},
		items: s.newSpill(fs, blockPath+".summaries"), known: map[summary.Digest]item{}, maxKnown: maxKnownItems / s.writers,
	}
}

// observe takes the next samples of the current series, as they will read back.
func (w *summaryWriter) observe(s *chunk.Samples) {
	w.coarse.builder.Add(s)
	w.fine.builder.Add(s)
}

// endSeries summarises the series whose record has just been written, if there
// is room. sampleBytes is the size of all records and timestamps so far.
func (w *summaryWriter) endSeries(metric string, recordOffset, recordSize, sampleBytes int64) error {
	defer w.coarse.builder.Reset()
	defer w.fine.builder.Reset()
	added := float64(sampleBytes - w.sampleBytes)
	w.sampleBytes = sampleBytes
	// An empty record has no offset of its own to be found by.
	worthwhile, share := recordSize > 0 && w.coarse.builder.Finish(), shortSeriesShare
	if worthwhile && w.coarse.builder.Samples() >= longSeries {
		share = longSeriesShare
	}
	w.coarse.allowance += share * added
	if worthwhile {
		w.summarise(&w.coarse, metric, recordOffset-recordsStart)
	}
	if recordSize > fineKey && w.fine.builder.Finish() {
		share = fineShare
		if w.fine.builder.HasHistograms() {
			share = fineHistogramShare
		}
		w.fine.allowance += share * added
		w.summarise(&w.fine, metric, recordOffset-recordsStart+fineKey)
	}
	return w.items.writeIfFull()
}

// summarise stores what fits of the series in a tier.
func (w *summaryWriter) summarise(t *summaryTier, metric string, key int64) {
	frameDigest, encodeFrame := t.builder.Frame()
	var newFrame []byte
	frame, shared := w.known[frameDigest]
	if !shared {
		newFrame = encodeFrame()
		frame = item{w.items.size(), int64(len(newFrame))}
	}
	if frame != t.bases.frame || !shared || metric != t.bases.metric {
		t.bases = summaryBases{frame: frame, metric: metric}
	}
	record := t.builder.Encode(metric, t.bases.values)
	t.reserve = max(t.reserve, float64(record.LeastSize()))
	var base item
	if record.Base >= 0 {
		base = t.bases.items[record.Base]
	}
	for {
		stored := record.AppendTo(base.appendTo(frame.appendTo(nil)))
		digest := summary.Digest(sha256.Sum256(stored))
		if same, found := w.known[digest]; found {
			t.used += tableEntryBytes
			w.addEntry(key, same)
			return
		}
		total := t.used + float64(len(newFrame)+len(stored)+tableEntryBytes)
		if total+t.reserve > fullShare*t.allowance && record.Trim(total+t.reserve > t.allowance) {
			continue
		}
		if total > t.allowance {
			return
		}
		if !shared {
			w.addItem(frameDigest, newFrame)
		}
		at := w.addItem(digest, stored)
		if record.Base < 0 {
			t.bases.add(at, t.builder.AsBase(record))
		}
		t.used = total
		w.addEntry(key, at)
		return
	}
}

// summaryBases are summaries without a base, of the latest run of series with one metric and frame.
type summaryBases struct {
	frame  item
	metric string
	items  []item
	values []*summary.Base
}

// add keeps the first, which of a histogram is the bucket +Inf, and the latest two.
func (b *summaryBases) add(at item, values *summary.Base) {
	if values == nil {
		return
	}
	if len(b.items) == 3 {
		b.items, b.values = slices.Delete(b.items, 1, 2), slices.Delete(b.values, 1, 2)
	}
	b.items, b.values = append(b.items, at), append(b.values, values)
}

func (w *summaryWriter) addItem(digest summary.Digest, stored []byte) item {
	if len(w.known) >= w.maxKnown {
		clear(w.known)
	}
	added := item{w.items.size(), int64(len(stored))}
	w.known[digest] = added
	w.items.append(stored)
	return added
}

func (w *summaryWriter) addEntry(record int64, at item) {
	for i, n := range [...]int64{record, at.offset, at.size} {
		w.page[i] = append(w.page[i], n)
	}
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
	if len(w.page[0]) == 0 && len(w.pages) == 0 {
		return 0, nil
	}
	start := out.Offset()
	if len(w.page[0]) > 0 {
		w.endPage()
	}
	if err := w.items.copyTo(out, 0, w.items.size()); err != nil {
		return 0, err
	}
	out.Append(w.pages)
	out.Append(binary.LittleEndian.AppendUint32(w.directory, uint32(len(w.directory))))
	return out.Offset() - start, out.Err()
}
