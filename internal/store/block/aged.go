package block

import (
	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/coarse"
)

// chunking is how a Writer cuts and encodes chunks.
type chunking struct {
	// lookahead is how many samples it gathers before it cuts.
	lookahead int
	// buckets ends a chunk of wide histograms early, which bounds what a narrow
	// query has to decode.
	buckets int
	// bases is how many it tries for a chunk. The best is harder to guess among rounded values.
	bases int
	// chainWork bounds the work of decoding a chunk's bases.
	chainWork int

	aged      bool
	intervals []int64
}

var exactChunking = chunking{lookahead: lookahead, buckets: 1 << 15, bases: 1, chainWork: maxChainWork}

// SetAged says, before the first series, that values may have been aged, with
// these resolutions in milliseconds. The Writer stays exact. It cuts chunks
// where ageing cuts its windows, and looks for the codec's coarse forms.
func (w *Writer) SetAged(resolutions []int64) {
	w.chunking = chunking{lookahead: coarse.Lookahead, buckets: 1 << 18, bases: 3, chainWork: maxAgedChainWork, aged: true, intervals: resolutions}
}

// newColumn is how a series' next timestamps would be cut for a column of their own.
type newColumn struct {
	length int
	// full says that a longer series would be cut there too.
	full bool
	// enough is how many of them a column that is already there should take.
	enough int
}

// cut is told by final that no more timestamps follow.
func (c *chunking) cut(times []int64, final bool) newColumn {
	if c.aged {
		length := coarse.Window(times)
		return newColumn{length: length, full: length < len(times), enough: length}
	}
	enough := min(len(times), columnSamples)
	length := enough
	if final {
		length = len(times)
	}
	return newColumn{length: length, full: length >= columnSamples, enough: enough}
}

// cutWide returns how many histograms to write once they have too many buckets.
func (c *chunking) cutWide(times []int64) int {
	if c.aged && len(times) > 1 {
		return coarse.RoundCut(times)
	}
	return len(times)
}

func (c *chunking) appendValues(dst []byte, s *chunk.Samples, base []float64) ([]byte, error) {
	if c.aged {
		return chunk.AppendCoarseValues(dst, s, base, c.intervals...)
	}
	return chunk.AppendValues(dst, s, base)
}
