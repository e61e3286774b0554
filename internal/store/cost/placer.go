package cost

import (
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// placer works out when the bytes of a block's series were written.
type placer struct {
	reader *block.Reader
	slots  slots // that the block meets
	// Each series has an equal share of the timestamps, and of all else that is not a record.
	timeBytes, indexBytes float64
	// decodes says that timestamps are near enough to be read.
	decodes bool

	chunks []block.Chunk
	placed []float64 // the latest result, by slot
}

func (p *placer) bytesOf(series *index.Entry) float64 {
	return float64(series.Size) + p.timeBytes + p.indexBytes
}

// byChunks puts the bytes of each chunk where its samples are. It reads the series' directory.
func (p *placer) byChunks(series *index.Entry) (_ []float64, err error) {
	if p.chunks, err = p.reader.AppendChunks(p.chunks[:0], *series); err != nil {
		return nil, err
	}
	clear(p.placed)
	directory := float64(series.Size)
	var columnBytes, length float64
	for i := range p.chunks {
		c := &p.chunks[i]
		directory, columnBytes, length = directory-float64(c.Bytes), columnBytes+timeWeight(c), length+c.Times.Length()
	}
	var lastInterval float64
	for i := range p.chunks {
		c := &p.chunks[i]
		bytes := float64(c.Bytes) + directory/float64(len(p.chunks)) + p.timeBytes*timeWeight(c)/columnBytes + p.indexBytes*c.Times.Length()/length
		// A chunk with the interval of the one before has no gap and no change of pace.
		interval := c.ColumnTimes.Length() / float64(c.Rows)
		if err := p.placeChunk(c, bytes, !c.HasGaps() && math.Abs(interval-lastInterval) < interval/100); err != nil {
			return nil, err
		}
		lastInterval = interval
	}
	return p.placed, nil
}

// timeWeight is about what a chunk uses of the block's timestamps.
func timeWeight(c *block.Chunk) float64 {
	return float64(c.ColumnBytes+1) * c.Times.ShareOf(c.ColumnTimes)
}

func (p *placer) placeChunk(c *block.Chunk, bytes float64, isSteady bool) error {
	first := p.slots.at(c.Times.Min)
	if c.Times.Max <= p.slots[first].Max {
		p.placed[first] += bytes
		return nil
	}
	weigh := timespan.Span.Length
	if p.decodes && !isSteady {
		times, err := p.reader.TimesOf(c)
		if err != nil {
			return err
		}
		if samplesIn(times, c.Times) > 0 {
			weigh = func(s timespan.Span) float64 { return samplesIn(times, s) }
		}
	}
	whole := weigh(c.Times)
	for i := first; i < len(p.slots) && p.slots[i].Min <= c.Times.Max; i++ {
		p.placed[i] += bytes * weigh(p.slots[i].Within(c.Times)) / whole
	}
	return nil
}

func samplesIn(times []int64, s timespan.Span) float64 {
	from, _ := slices.BinarySearch(times, s.Min)
	to, found := slices.BinarySearch(times, s.Max)
	if found {
		to++
	}
	return float64(to - from)
}

// pace is how fast a series that was read has grown in each slot. Outside its lifetime, that is its mean.
type pace struct {
	lifetime float64
	rates    []float64
}

// follow takes over the latest result of byChunks.
func (to *pace) follow(p *placer, lifetime timespan.Span) {
	var sum float64
	for _, bytes := range p.placed {
		sum += bytes
	}
	mean := sum / lifetime.Length()
	to.lifetime, to.rates = lifetime.Length(), to.rates[:0]
	for i, bytes := range p.placed {
		rate := mean
		if length := p.slots[i].Within(lifetime).Length(); length > 0 {
			rate = bytes / length
		}
		to.rates = append(to.rates, max(rate, mean/1e6)) // another series may live only in its gap
	}
}

// byPace spreads bytes over a lifetime as another series' are, or evenly if there is none.
func (p *placer) byPace(lifetime timespan.Span, bytes float64, like *pace) []float64 {
	var sum float64
	for i := range p.slots {
		p.placed[i] = p.slots[i].Within(lifetime).Length()
		if len(like.rates) > 0 {
			p.placed[i] *= like.rates[i]
		}
		sum += p.placed[i]
	}
	for i := range p.placed {
		p.placed[i] *= bytes / sum
	}
	return p.placed
}
