package migrate

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	slabBytes       = 256 << 10
	samplesPerPiece = 4096
	// These are about the memory of a series and a piece, besides their bytes.
	seriesCost = 144
	pieceCost  = 64
)

// batch sorts samples by partition and series. They stay compressed.
type batch struct {
	sections map[sectionID]*section
	metadata map[annex.Metadata]bool
	// left counts what was read and is not in it.
	left Totals
	// given counts the samples that did not come as chunks.
	given int64
	// droppedByTarget is the part of left.Dropped that the store's own rules dropped.
	droppedByTarget int64
	bytes           int64

	// done lists the parts that it ends, and readFrom is the progress at which it began.
	done     []string
	readFrom int64
	began    time.Time

	// name is the key of the series being added, which ends at keyLength, and then its replica.
	name         []byte
	keyLength    int
	aged         string
	slab, packed []byte
	decoder      decoder
	decoded      chunk.Samples
}

// sectionID is a partition of the store, and a history of ageing, as a block has only one.
type sectionID struct {
	partition int64
	aged      string
}

// section is what a batch has of one sectionID.
type section struct {
	// series are by their key and replica.
	series           map[string]*batchSeries
	minTime, maxTime int64
}

type batchSeries struct {
	key, replica []byte
	// pieces are in the order of their arrival.
	pieces []piece
}

func newBatch(readFrom int64) *batch {
	return &batch{sections: map[sectionID]*section{}, metadata: map[annex.Metadata]bool{}, readFrom: readFrom, began: time.Now()}
}

func (b *batch) isEmpty() bool { return b.bytes == 0 && b.left == Totals{} }

func (b *batch) describe(m annex.Metadata) {
	if size := len(m.Family) + len(m.Help) + len(m.Unit); size <= annex.MaxMetadataBytes && !b.metadata[m] {
		b.metadata[m] = true
		b.bytes += int64(seriesCost + size)
	}
}

func (b *batch) drop(id identity, samples int) {
	b.left.Dropped += int64(samples)
	if id.droppedByTarget {
		b.droppedByTarget += int64(samples)
	}
}

// keep returns a copy of data.
func (b *batch) keep(data []byte) []byte {
	if len(data) > cap(b.slab)-len(b.slab) {
		b.slab = make([]byte, 0, max(slabBytes, len(data)))
	}
	from := len(b.slab)
	b.slab = append(b.slab, data...)
	b.bytes += int64(len(data))
	return b.slab[from:len(b.slab):len(b.slab)]
}

// add takes the samples of s that lie in the selected time, and reports whether there may be any.
func (b *batch) add(id identity, s *source.Series, in *source.Selection, part int32) (taken bool) {
	b.name = serieskey.Append(b.name[:0], id.Labels)
	b.keyLength, b.aged = len(b.name), id.aged
	if id.Replica != "" {
		b.name = append(append(b.name, 0), id.Replica...) // no label starts with a zero
	}
	before := b.bytes
	for _, c := range s.Chunks {
		p := piece{data: c.Data, encoding: c.Encoding, minTime: max(c.MinTime, in.MinTime), maxTime: min(c.MaxTime, in.MaxTime), part: part, origin: id.origin}
		if err := b.addChunk(p); err != nil {
			b.left.refuse(p.count(), fmt.Errorf("series %s: %w", validate.Shorten(id.Labels), err))
		}
	}
	b.given += int64(countWithin(s.Samples.Times, in))
	b.addSamples(within(inTimeOrder(&s.Samples), in.MinTime, in.MaxTime), part, id.origin)
	return b.bytes > before
}

func (b *batch) addChunk(p piece) error {
	if p.minTime > p.maxTime {
		return nil
	}
	if !chunkenc.IsValidEncoding(p.encoding) {
		return fmt.Errorf("a chunk has the encoding %d, which is not one of Prometheus's", p.encoding)
	}
	if manifest.PartitionOf(p.minTime) == manifest.PartitionOf(p.maxTime) {
		b.addPiece(p)
		return nil
	}
	samples, err := b.decoder.decode(&p, &b.decoded)
	if err == nil {
		b.addSamples(samples, p.part, p.origin)
	}
	return err
}

// addSamples takes samples in time order.
func (b *batch) addSamples(s chunk.Samples, part int32, origin uint32) {
	for s.Len() > 0 {
		_, end := manifest.PartitionRange(manifest.PartitionOf(s.Times[0]))
		first := within(s.Slice(0, min(s.Len(), samplesPerPiece)), math.MinInt64, end)
		b.packed = transfer.AppendSamples(b.packed[:0], &first)
		b.addPiece(piece{data: b.packed, encoding: ownEncoding, minTime: first.Times[0], maxTime: first.Times[first.Len()-1], part: part, origin: origin})
		s = s.Slice(first.Len(), s.Len())
	}
}

// addPiece adds to the series of b.name.
func (b *batch) addPiece(p piece) {
	id := sectionID{manifest.PartitionOf(p.minTime), b.aged}
	to := b.sections[id]
	if to == nil {
		to = &section{series: map[string]*batchSeries{}, minTime: p.minTime, maxTime: p.maxTime}
		b.sections[id] = to
		b.bytes += int64(len(id.aged))
	}
	series := to.series[string(b.name)]
	if series == nil {
		name := b.keep(b.name)
		series = &batchSeries{key: name[:b.keyLength], replica: name[b.keyLength:]}
		to.series[serieskey.View(name)] = series
		b.bytes += seriesCost
	}
	p.data = b.keep(p.data)
	series.pieces = append(series.pieces, p)
	to.minTime, to.maxTime = min(to.minTime, p.minTime), max(to.maxTime, p.maxTime)
	b.bytes += pieceCost
}

// dropPart takes out what a part has added.
func (b *batch) dropPart(part int32) {
	for _, p := range b.sections {
		for _, series := range p.series {
			series.pieces = slices.DeleteFunc(series.pieces, func(p piece) bool { return p.part == part })
		}
	}
}

// lanes splits the series into lists in label order, none of which has a series
// twice. The first has those that are of no replica, and the next ones the first
// replica of each series, the second, and so on.
func (s *section) lanes() [][]*batchSeries {
	all := slices.SortedFunc(maps.Values(s.series), func(a, b *batchSeries) int {
		return cmp.Or(serieskey.Compare(a.key, b.key), bytes.Compare(a.replica, b.replica))
	})
	lanes, lane := make([][]*batchSeries, 1), 0
	for i, series := range all {
		if i == 0 || !bytes.Equal(series.key, all[i-1].key) {
			lane = 0
		}
		if len(series.replica) > 0 {
			lane++
		}
		if lane == len(lanes) {
			lanes = append(lanes, nil)
		}
		lanes[lane] = append(lanes[lane], series)
	}
	return lanes
}

// isMixed reports whether two series of the source have become this one in the same time.
func (s *batchSeries) isMixed() bool {
	if !slices.ContainsFunc(s.pieces, func(p piece) bool { return p.origin != s.pieces[0].origin }) {
		return false
	}
	byOrigin := map[uint32]timespan.Span{}
	for _, p := range s.pieces {
		life := timespan.Of(p.minTime, p.maxTime)
		if before, found := byOrigin[p.origin]; found {
			life = life.Hull(before)
		}
		byOrigin[p.origin] = life
	}
	lives := slices.SortedFunc(maps.Values(byOrigin), func(a, b timespan.Span) int { return cmp.Compare(a.Min, b.Min) })
	for i := 1; i < len(lives); i++ {
		if lives[i].Overlaps(lives[i-1]) {
			return true
		}
	}
	return false
}
