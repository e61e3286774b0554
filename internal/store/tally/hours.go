package tally

import (
	"math"
	"math/bits"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

const (
	hourLength = int64(time.Hour / time.Millisecond)
	// PartsPerHour makes a part half a minute.
	PartsPerHour = 120
	partLength   = hourLength / PartsPerHour

	// All time before 1999 is one hour, and all after 2199 another, as with the partitions of blocks.
	firstHour = 378 * 28 * 24
	lastHour  = 3000 * 28 * 24

	// maxParted bounds the hours that have parts, besides those near the present.
	maxParted = 256
)

// Sum stands for some samples, by their series and timestamps. Their order and values do not matter.
type Sum struct {
	Samples int64
	Hash    uint64
}

func (s *Sum) add(other Sum) {
	s.Samples += other.Samples
	s.Hash += other.Hash
}

// Parts has a sum for each half minute of an hour.
type Parts [PartsPerHour]Sum

// Hour is what a store has taken of one hour.
type Hour struct {
	Number int64
	// Base has the samples that Parts, which may be nil, does not.
	Base  Sum
	Parts *Parts
}

// HourOf returns the number of the hour that holds t.
func HourOf(t int64) int64 { return min(max(t/hourLength, firstHour), lastHour) }

// Times returns those of the hour.
func (h *Hour) Times() timespan.Span {
	times := timespan.Of(h.Number*hourLength, (h.Number+1)*hourLength-1)
	switch h.Number {
	case firstHour:
		times.Min = math.MinInt64
	case lastHour:
		times.Max = math.MaxInt64
	}
	return times
}

// PartTimes returns those of one part.
func (h *Hour) PartTimes(part int) timespan.Span {
	first := h.Number*hourLength + int64(part)*partLength
	return timespan.Of(first, first+partLength-1)
}

// Part returns the sum of one part.
func (h *Hour) Part(part int) Sum {
	if h.Parts == nil {
		return Sum{}
	}
	return h.Parts[part]
}

// Total returns the sum of the whole hour.
func (h *Hour) Total() Sum {
	total := h.Base
	for i := 0; h.Parts != nil && i < PartsPerHour; i++ {
		total.add(h.Parts[i])
	}
	return total
}

func (h *Hour) clone() Hour {
	c := *h
	if h.Parts != nil {
		c.Parts = new(*h.Parts)
	}
	return c
}

// sumAt returns the sum that a timestamp of the hour counts in, and the time that shares it.
func (h *Hour) sumAt(t int64) (*Sum, timespan.Span) {
	if h.Parts == nil {
		return &h.Base, h.Times()
	}
	part := int((t - h.Number*hourLength) / partLength)
	return &h.Parts[part], h.PartTimes(part)
}

// count adds a sample. Nodes compare the result, so it must not change between releases.
func (s *Sum) count(series uint64, t int64) {
	high, low := bits.Mul64(series^uint64(t)*0x9e3779b97f4a7c15, 0xd6e8feb86659fd93)
	s.Samples++
	s.Hash += high ^ low
}

func wholeHours(times timespan.Span) timespan.Span {
	if times.IsEmpty() {
		return times
	}
	first, last := Hour{Number: HourOf(times.Min)}, Hour{Number: HourOf(times.Max)}
	return first.Times().Hull(last.Times())
}

// isNear reports whether senders may be writing an hour as their present.
func isNear(hour, now int64) bool { return hour >= HourOf(now)-2 && hour <= HourOf(now)+1 }

// giveParts does so if there is room. parted counts the hours that have them.
func (h *Hour) giveParts(parted *int, now int64) {
	if h.Parts == nil && h.Number != firstHour && h.Number != lastHour && (*parted < maxParted || isNear(h.Number, now)) {
		h.Parts = new(Parts)
		*parted++
	}
}

// Counter sums up samples that come a series at a time.
type Counter struct {
	now    int64
	hours  map[int64]*Hour
	parted int
	key    []byte
}

// NewCounter returns an empty one.
func NewCounter(now int64) *Counter { return &Counter{now: now, hours: map[int64]*Hour{}} }

// Series returns a source of the same samples, which counts them as they are read.
func (c *Counter) Series(ls labels.Labels, samples chunk.Source) chunk.Source {
	c.key = serieskey.Append(c.key[:0], ls)
	return &countingSource{c, xxhash.Sum64(c.key), samples}
}

type countingSource struct {
	counter *Counter
	series  uint64
	samples chunk.Source
}

func (s *countingSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := s.samples.Next(buf)
	if batch == nil {
		return nil, err
	}
	var h *Hour
	for _, t := range batch.Times {
		if number := HourOf(t); h == nil || h.Number != number {
			h = s.counter.hour(number)
		}
		sum, _ := h.sumAt(t)
		sum.count(s.series, t)
	}
	return batch, err
}

func (c *Counter) hour(number int64) *Hour {
	h := c.hours[number]
	if h == nil {
		h = &Hour{Number: number}
		h.giveParts(&c.parted, c.now)
		c.hours[number] = h
	}
	return h
}
