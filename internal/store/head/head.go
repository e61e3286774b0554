// Package head holds the samples that are not in a block yet, in open chunks,
// and turns batches of them into write-ahead log records and back.
//
// A Head only grows. To flush it, the store starts a new one, which may share
// its index, and drops the old one once it is written. One goroutine at a time
// adds to a Head while any number read it.
package head

import (
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
)

const (
	seriesPerPage = 256
	// chunkSamples keeps short what a query of recent data has to decode.
	chunkSamples = 128
	// chunkBytes ends a chunk of wide histograms early.
	chunkBytes = 256 << 10
)

// Head is a generation of unflushed samples.
type Head struct {
	Index *index.Memory

	pages        atomic.Pointer[[]*page]
	indexCounted int64 // the size of Index that stats has accounted for

	mu    sync.Mutex
	stats Stats
}

// Stats describes a Head.
type Stats struct {
	Series, Samples, Chunks int64
	MinTime, MaxTime        int64
	// Bytes is the memory that a flush can free: samples, and what the index gained.
	Bytes int64
}

// page has one lock for many series, since senders write neighbours together.
type page struct {
	mu     sync.Mutex
	series [seriesPerPage]series
}

type series struct {
	open   chunk.Open
	closed *closedChunks
}

// closedChunks is in write order. It only grows.
type closedChunks struct {
	chunks           []chunk.Open
	minTime, maxTime int64
}

// New returns an empty Head whose series are numbered by ix.
func New(ix *index.Memory) *Head {
	h := &Head{Index: ix, indexCounted: ix.Size(), stats: Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64}}
	h.pages.Store(new([]*page))
	return h
}

// Stats returns the current figures.
func (h *Head) Stats() Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stats
}

// TableBytes returns the memory of the table of series, without their samples and labels.
func (h *Head) TableBytes() int64 { return int64(len(*h.pages.Load())) * int64(unsafe.Sizeof(page{})) }

func (h *Head) pageFor(id uint32) *page {
	pages := *h.pages.Load()
	if int(id/seriesPerPage) >= len(pages) {
		for int(id/seriesPerPage) >= len(pages) {
			pages = append(pages, new(page))
		}
		h.pages.Store(new(pages))
	}
	return pages[id/seriesPerPage]
}

// Apply adds the samples of a resolved batch.
func (h *Head) Apply(b *Batch) {
	stats := h.Stats()
	var locked *page
	for i := range b.samples {
		sample := &b.samples[i]
		if p := h.pageFor(sample.series); p != locked {
			if locked != nil {
				locked.mu.Unlock()
			}
			locked = p
			p.mu.Lock()
		}
		s := &locked.series[sample.series%seriesPerPage]
		switch n := s.open.NumSamples(); {
		case n == 0:
			stats.Series, stats.Chunks = stats.Series+1, stats.Chunks+1
		case n == chunkSamples || !s.open.Accepts(sample.typ) || s.open.Size() > chunkBytes:
			s.close()
			stats.Chunks, stats.Bytes = stats.Chunks+1, stats.Bytes+int64(unsafe.Sizeof(s.open))
		}
		before := s.open.Size()
		if sample.typ == chunkenc.ValFloat {
			s.open.Append(sample.start, sample.time, sample.value)
		} else {
			s.appendHistogram(sample, b.histograms[sample.histogramIndex()])
		}
		stats.Bytes += int64(s.open.Size() - before)
		stats.MinTime, stats.MaxTime = min(stats.MinTime, sample.time), max(stats.MaxTime, sample.time)
	}
	if locked != nil {
		locked.mu.Unlock()
	}
	indexSize := h.Index.Size()
	stats.Samples, stats.Bytes, h.indexCounted = stats.Samples+int64(len(b.samples)), stats.Bytes+indexSize-h.indexCounted, indexSize
	h.mu.Lock()
	h.stats = stats
	h.mu.Unlock()
}

type eitherHistogram struct {
	ints   *histogram.Histogram
	floats *histogram.FloatHistogram
}

// appendHistogram cannot fail: the chunk accepts the type, and Batch checked the size.
func (s *series) appendHistogram(sample *sample, h eitherHistogram) {
	if h.floats != nil {
		_, _, _, _ = s.open.AppendFloatHistogram(nil, sample.start, sample.time, h.floats, true)
	} else {
		_, _, _, _ = s.open.AppendHistogram(nil, sample.start, sample.time, h.ints, true)
	}
}

func (s *series) close() {
	minTime, maxTime := s.timeRange()
	if s.closed == nil {
		s.closed = new(closedChunks)
	}
	*s.closed = closedChunks{append(s.closed.chunks, s.open), minTime, maxTime}
	s.open = chunk.Open{}
}

// timeRange is only meaningful for a series with samples.
func (s *series) timeRange() (minTime, maxTime int64) {
	minTime, maxTime = s.open.TimeRange()
	if s.closed != nil {
		return min(minTime, s.closed.minTime), max(maxTime, s.closed.maxTime)
	}
	return minTime, maxTime
}
