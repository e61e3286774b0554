package head

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The flags in the low bits of a logged sample's first varint, above its type.
const (
	loggedTypeMask = 3
	loggedKey      = 1 << 2
	loggedTime     = 1 << 3 // it differs from the previous sample's
	loggedStart    = 1 << 4
	loggedFlagBits = 5
)

// keyCopies is how many records of a segment spell out a series' key. With
// two, one damaged record does not orphan the samples in all later ones.
const keyCopies = 2

// RecordEncoder writes batches for one segment of the log, which names series
// by number once it has their keys. It is useless after a write has failed.
type RecordEncoder struct {
	// keyed counts, for each series, the earlier records that have its key.
	// inRecord marks those in the current one.
	keyed   []uint8
	pending []uint32
	key     []byte
	cells   []int64
}

const inRecord = 0x80

// Append appends a resolved batch to the current record.
func (e *RecordEncoder) Append(dst []byte, b *Batch) []byte {
	e.keyed = append(e.keyed, make([]uint8, b.index.Len()-len(e.keyed))...)
	dst = wire.AppendCount(dst, len(b.samples))
	var previous sample
	for i := range b.samples {
		s := &b.samples[i]
		flags := int64(s.typ)
		if e.keyed[s.series] < keyCopies {
			flags |= loggedKey
			e.keyed[s.series] |= inRecord
			e.pending = append(e.pending, s.series)
		}
		if s.time != previous.time {
			flags |= loggedTime
		}
		if s.start != 0 {
			flags |= loggedStart
		}
		dst = binary.AppendVarint(dst, (int64(s.series)-int64(previous.series))<<loggedFlagBits|flags)
		if flags&loggedKey != 0 {
			e.key = appendKey(e.key[:0], b.index, s.series)
			dst = wire.AppendBytes(dst, e.key)
		}
		if flags&loggedTime != 0 {
			dst = binary.AppendVarint(dst, s.time-previous.time)
		}
		if flags&loggedStart != 0 {
			dst = binary.AppendVarint(dst, s.time-s.start)
		}
		if s.typ == chunkenc.ValFloat {
			dst = wire.AppendFloat(dst, s.value)
		} else {
			h := b.histograms[s.histogramIndex()]
			flat := histenc.Flatten(e.cells[:0], h.ints, h.floats)
			dst, e.cells = histenc.Append(dst, &flat), flat.Cells
		}
		previous.series, previous.time = s.series, s.time
	}
	return dst
}

// EndRecord starts a new record.
func (e *RecordEncoder) EndRecord() {
	for _, id := range e.pending {
		e.keyed[id] = e.keyed[id]&^inRecord + 1
	}
	e.pending = e.pending[:0]
}

// RecordDecoder reads the batches of one segment.
type RecordDecoder struct {
	index *index.Memory
	// numbers maps the segment's series numbers to the index's plus one, in pages.
	numbers    map[int64]*[seriesPerPage]uint32
	lastPage   *[seriesPerPage]uint32
	lastNumber int64
	// Orphans counts samples whose series' key was lost to damage, from OrphanMinTime to OrphanMaxTime.
	Orphans, OrphanMinTime, OrphanMaxTime int64
}

// NewRecordDecoder returns a decoder that adds series to ix.
func NewRecordDecoder(ix *index.Memory) *RecordDecoder {
	return &RecordDecoder{index: ix, numbers: map[int64]*[seriesPerPage]uint32{}, OrphanMinTime: math.MaxInt64, OrphanMaxTime: math.MinInt64}
}

// Resume is for the rest of the segment that was being written when the index was saved, and so has its numbers.
func (d *RecordDecoder) Resume() {
	for id := range uint32(d.index.Len()) {
		*d.number(int64(id)) = id + 1
	}
}

func (d *RecordDecoder) number(logged int64) *uint32 {
	if n := logged / seriesPerPage; d.lastPage == nil || n != d.lastNumber {
		if d.numbers[n] == nil {
			d.numbers[n] = new([seriesPerPage]uint32)
		}
		d.lastPage, d.lastNumber = d.numbers[n], n
	}
	return &d.lastPage[uint64(logged)%seriesPerPage]
}

// Read fills b with the next batch of r, resolved.
func (d *RecordDecoder) Read(b *Batch, r *wire.Reader) {
	b.Reset(d.index)
	count := r.Count()
	b.samples = slices.Grow(b.samples, count)
	var logged, t int64
	for range count {
		flags := r.Varint()
		logged += flags >> loggedFlagBits
		number := d.number(logged)
		if flags&loggedKey != 0 {
			key := r.Bytes()
			if *number == 0 && r.Err() == nil {
				*number = findOrAdd(d.index, key) + 1
			}
		}
		if flags&loggedTime != 0 {
			t += r.Varint()
		}
		var start int64
		if flags&loggedStart != 0 {
			start = t - r.Varint()
		}
		readValue(b, r, chunkenc.ValueType(flags&loggedTypeMask), *number-1, start, t)
		if r.Err() != nil {
			return
		}
		if *number == 0 {
			b.samples = b.samples[:len(b.samples)-1]
			d.Orphans++
			d.OrphanMinTime, d.OrphanMaxTime = min(d.OrphanMinTime, t), max(d.OrphanMaxTime, t)
		}
	}
}

func readValue(b *Batch, r *wire.Reader, typ chunkenc.ValueType, series uint32, start, t int64) {
	var err error
	switch typ {
	case chunkenc.ValFloat:
		b.AddFloat(series, start, t, r.Float())
	case chunkenc.ValHistogram:
		flat := histenc.Read(nil, r)
		err = b.AddHistogram(series, start, t, flat.Int(), nil)
	case chunkenc.ValFloatHistogram:
		flat := histenc.Read(nil, r)
		err = b.AddHistogram(series, start, t, nil, flat.Float())
	default:
		r.Fail()
	}
	if err != nil {
		r.Fail()
	}
}
