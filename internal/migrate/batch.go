package migrate

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
)

const (
	slabBytes       = 256 << 10
	samplesPerPiece = 4096
	// These are about the memory of a series and a piece, besides their bytes.
	seriesCost = 120
	pieceCost  = 64
)

// batch sorts samples by partition and series. They stay compressed.
type batch struct {
	partitions map[int64]*partition
	metadata   map[annex.Metadata]bool
	refused    Totals
	bytes      int64

	// done lists the parts that it ends, and readFrom is the progress at which it began.
	done     []string
	readFrom int64
	began    time.Time

	key, slab, packed []byte
	decoder           decoder
	decoded           chunk.Samples
}

// partition is what a batch has for one partition of the store.
type partition struct {
	series           map[string]*batchSeries
	minTime, maxTime int64
}

type batchSeries struct {
	key []byte
	// pieces are in the order of their arrival.
	pieces []piece
}

func newBatch(readFrom int64) *batch {
	return &batch{partitions: map[int64]*partition{}, metadata: map[annex.Metadata]bool{}, readFrom: readFrom, began: time.Now()}
}

func (b *batch) isEmpty() bool { return b.bytes == 0 && b.refused.Refused == 0 }

func (b *batch) describe(m annex.Metadata) {
	if size := len(m.Family) + len(m.Help) + len(m.Unit); size <= annex.MaxMetadataBytes && !b.metadata[m] {
		b.metadata[m] = true
		b.bytes += int64(seriesCost + size)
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
func (b *batch) add(ls labels.Labels, s *source.Series, in *source.Selection, part int32) (taken bool, _ error) {
	b.key = serieskey.Append(b.key[:0], ls)
	before := b.bytes
	for _, c := range s.Chunks {
		p := piece{data: c.Data, encoding: c.Encoding, minTime: max(c.MinTime, in.MinTime), maxTime: min(c.MaxTime, in.MaxTime), part: part}
		if err := b.addChunk(p); err != nil {
			return false, fmt.Errorf("series %s: %w", validate.Shorten(ls), err)
		}
	}
	b.addSamples(within(inTimeOrder(&s.Samples), in.MinTime, in.MaxTime), part)
	return b.bytes > before, nil
}

func (b *batch) addChunk(p piece) error {
	if !chunkenc.IsValidEncoding(p.encoding) {
		return fmt.Errorf("a chunk has the encoding %d, which is not one of Prometheus's", p.encoding)
	}
	if p.minTime > p.maxTime {
		return nil
	}
	if compact.PartitionOf(p.minTime) == compact.PartitionOf(p.maxTime) {
		b.addPiece(p)
		return nil
	}
	samples, err := b.decoder.decode(&p, &b.decoded)
	if err != nil {
		return err
	}
	b.addSamples(samples, p.part)
	return nil
}

// addSamples takes samples in time order.
func (b *batch) addSamples(s chunk.Samples, part int32) {
	for s.Len() > 0 {
		_, end := compact.PartitionRange(compact.PartitionOf(s.Times[0]))
		first := within(s.Slice(0, min(s.Len(), samplesPerPiece)), math.MinInt64, end)
		b.packed = transfer.AppendSamples(b.packed[:0], &first)
		b.addPiece(piece{data: b.packed, encoding: ownEncoding, minTime: first.Times[0], maxTime: first.Times[first.Len()-1], part: part})
		s = s.Slice(first.Len(), s.Len())
	}
}

// addPiece adds to the series of b.key.
func (b *batch) addPiece(p piece) {
	number := compact.PartitionOf(p.minTime)
	to := b.partitions[number]
	if to == nil {
		to = &partition{series: map[string]*batchSeries{}, minTime: p.minTime, maxTime: p.maxTime}
		b.partitions[number] = to
	}
	series := to.series[string(b.key)]
	if series == nil {
		series = &batchSeries{key: b.keep(b.key)}
		to.series[serieskey.View(series.key)] = series
		b.bytes += seriesCost
	}
	p.data = b.keep(p.data)
	series.pieces = append(series.pieces, p)
	to.minTime, to.maxTime = min(to.minTime, p.minTime), max(to.maxTime, p.maxTime)
	b.bytes += pieceCost
}

// dropPart takes out what a part has added.
func (b *batch) dropPart(part int32) {
	for _, p := range b.partitions {
		for _, series := range p.series {
			series.pieces = slices.DeleteFunc(series.pieces, func(p piece) bool { return p.part == part })
		}
	}
}

func (p *partition) sorted() []*batchSeries {
	return slices.SortedFunc(maps.Values(p.series), func(a, b *batchSeries) int { return serieskey.Compare(a.key, b.key) })
}
