package fastpath

import (
	"context"
	"unsafe"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

const (
	pointBytes = 16
	// seriesBytes is a series of an answer, in lists that grow, less its labels and points.
	seriesBytes = 200
	// hashedBytes is an entry of a map of hashes that grows.
	hashedBytes = 40
	// histogramBytes is one without its buckets.
	histogramBytes = int(unsafe.Sizeof(histogram.FloatHistogram{}))
)

// account is memory of one kind that has been charged to a query's request.
type account struct{ charged int }

// reach charges what bytes is more than ever before.
func (a *account) reach(ctx context.Context, bytes int) error {
	if bytes <= a.charged {
		return nil
	}
	err := intake.Charge(ctx, bytes-a.charged)
	if err == nil {
		a.charged = bytes
	}
	return err
}

// keep gives back all but some bytes.
func (a *account) keep(ctx context.Context, bytes int) {
	bytes = min(bytes, a.charged)
	_ = intake.Charge(ctx, bytes-a.charged) // giving back cannot fail
	a.charged = bytes
}

// workerMemory is what the kernels of one worker hold.
type workerMemory struct {
	// lanes is how many series it has in hand.
	lanes           int
	windows, chunks account
	// made is the bytes of the histograms that its task has put out.
	made    int
	outputs account
	fail    context.CancelCauseFunc
}

// holdOutput returns h, or fails the query and returns nil. It counts twice, for the batch before, which may still wait.
func (s *setting) holdOutput(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	if h == nil {
		return nil
	}
	s.memory.made += h.Size() + spareBytes(h)
	if err := s.memory.outputs.reach(s.ctx, 2*s.memory.made); err != nil {
		s.memory.fail(err)
		return nil
	}
	return h
}

// holdWindow charges for a window of some points, and a copy to work on. The series abreast are taken to be alike.
func (s *setting) holdWindow(points int) error {
	return s.memory.windows.reach(s.ctx, (s.memory.lanes+1)*points*pointBytes)
}

// holdChunk charges for a decoded chunk of histograms in each lane. One of floats is small.
func (s *setting) holdChunk(native *chunk.Samples) error {
	bytes := histogramBytes*native.Len() + 8*histenc.CountBuckets(native.Histograms, native.FloatHistograms)
	return s.memory.chunks.reach(s.ctx, s.memory.lanes*bytes)
}

// answerBytes is the memory of the answer that the series so far make.
func (c *collector) answerBytes() int {
	series, labelBytes := max(len(c.series), len(c.groups)), c.labelBytes
	if c.ranked.series > 0 {
		series = min(c.ranked.series, c.points) // each place in a ranking may have another
		labelBytes = c.ranked.labelBytes / c.ranked.series * series
	}
	return series*seriesBytes + labelBytes + c.points*pointBytes + c.spareBytes
}

// spareBytes is the room of the empty buckets that a function has taken out of a histogram.
func spareBytes(h *histogram.FloatHistogram) int {
	return 8 * (cap(h.PositiveBuckets) - len(h.PositiveBuckets) + cap(h.NegativeBuckets) - len(h.NegativeBuckets))
}

// bytes is the memory of the answer, and of what it is made from.
func (c *collector) bytes() int {
	working := len(c.named)*hashedBytes + len(c.groups)*(hashedBytes+int(unsafe.Sizeof(group{}))) + c.cells*int(unsafe.Sizeof(cell{}))
	if c.aggregation != 0 && c.cells < c.points {
		working += c.points * pointBytes // rankings, or sums of histograms
	}
	return c.answerBytes() + working
}

func (b *batch) bytes() int {
	bytes := 8 * len(b.values)
	for i := range b.series {
		bytes += seriesBytes + int(b.series[i].labels.ByteSize())
	}
	return bytes
}
