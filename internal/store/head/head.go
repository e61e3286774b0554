// Package head holds the samples that are not in a block yet, and turns batches
// of them into write-ahead log records and back.
//
// A Head only grows. To flush it, the store starts a new one, which may share
// its index, and drops the old one once it is written. One goroutine at a time
// adds to a Head while any number read it.
//
// Series are in pages, by their numbers in the index. A series is 24 bytes, 56
// more for the state of its open chunk, and its chunks, in the page's cells.
// Once the Head has been saved, the cells have only what came since, and the
// rest is read from that file.
package head

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/index"
)

// Head is a generation of unflushed samples.
type Head struct {
	Index *index.Memory

	sortBounds sortBounds
	pages      atomic.Pointer[[]*page]
	sealed     atomic.Bool

	// These belong to the goroutine that adds.
	writer       pageWriter
	indexCounted int64 // the size of Index that stats has accounted for
	file         File  // nil until the Head is saved

	mu    sync.Mutex // guards stats
	stats Stats
}

// Stats describes a Head.
type Stats struct {
	Series, Samples, Chunks int64
	MinTime, MaxTime        int64
	// Bytes is the size of the samples, saved or not, and what the index gained.
	Bytes int64
}

// New returns an empty Head whose series are numbered by ix.
func New(ix *index.Memory) *Head {
	h := &Head{Index: ix, sortBounds: defaultSortBounds, indexCounted: ix.Size(), stats: Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64}}
	h.pages.Store(new([]*page))
	return h
}

// Stats returns the current figures.
func (h *Head) Stats() Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stats
}

func (h *Head) setStats(stats Stats) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stats = stats
}

// TableBytes returns the most memory that the table of series takes, without their samples and labels.
func (h *Head) TableBytes() int64 {
	pages := int64(len(*h.pages.Load()))
	if h.sealed.Load() {
		return pages * seriesTableBytes
	}
	return pages * (seriesTableBytes + openTableBytes)
}

// pageOf returns the page of a series, or nil if none was needed yet.
func (h *Head) pageOf(id uint32) *page {
	pages := *h.pages.Load()
	if int(id/seriesPerPage) >= len(pages) {
		return nil
	}
	return pages[id/seriesPerPage]
}

// pageFor is pageOf for the goroutine that adds, and never returns nil.
func (h *Head) pageFor(id uint32) *page {
	for h.pageOf(id) == nil {
		h.pages.Store(new(append(*h.pages.Load(), new(page))))
	}
	return h.pageOf(id)
}

// Apply adds the samples of a resolved batch.
func (h *Head) Apply(b *Batch) {
	stats := h.Stats()
	h.writer.series, h.writer.chunks = 0, 0
	for rest := b.samples; len(rest) > 0; {
		p, number := h.pageFor(rest[0].series), rest[0].series/seriesPerPage
		p.mu.Lock()
		cellsBefore := p.cells.count
		for ; len(rest) > 0 && rest[0].series/seriesPerPage == number; rest = rest[1:] {
			s := &rest[0]
			var histogram *eitherHistogram
			if s.typ != chunkenc.ValFloat {
				histogram = &b.histograms[s.histogramIndex()]
			}
			h.writer.add(p, s, histogram)
			stats.MinTime, stats.MaxTime = min(stats.MinTime, s.time), max(stats.MaxTime, s.time)
		}
		stats.Bytes += int64(p.cells.count-cellsBefore) * cellSize
		p.mu.Unlock()
	}
	stats.Series += h.writer.series
	stats.Chunks += h.writer.chunks
	stats.Samples += int64(len(b.samples))
	indexSize := h.Index.Size()
	stats.Bytes += indexSize - h.indexCounted
	h.indexCounted = indexSize
	h.setStats(stats)
}

// DiscountIndex takes the whole index out of Stats.Bytes, for a Head that
// began with an empty one only because it was replayed.
func (h *Head) DiscountIndex() {
	stats := h.Stats()
	stats.Bytes -= h.indexCounted
	h.setStats(stats)
}

// Seal frees the memory that only adding needs. Nothing may be added afterwards.
func (h *Head) Seal() {
	for _, p := range *h.pages.Load() {
		p.mu.Lock()
		h.writer.closePage(p)
		p.mu.Unlock()
	}
	h.sealed.Store(true)
}
