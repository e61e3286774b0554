package block

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const columnsPerPage = 256

// columnInfo locates a column of timestamps within its section.
type columnInfo struct {
	minTime, maxTime int64
	offset           int64
	count, size      int32
}

type columnPage []columnInfo

func (p columnPage) Size() int { return 32 * len(p) }

func (p columnPage) encode() []byte {
	var fields [4][]int64
	for _, c := range p {
		for i, v := range [...]int64{c.minTime, c.maxTime, int64(c.count), int64(c.size)} {
			fields[i] = append(fields[i], v)
		}
	}
	b := wire.AppendCount(nil, p[0].offset)
	for _, field := range fields {
		b = wire.AppendInts(b, field)
	}
	return b
}

func decodeColumnPage(stored []byte, n int) (columnPage, error) {
	r := wire.NewReader(stored)
	offset, minTimes, maxTimes, counts, sizes := r.Size(), r.Ints(n), r.Ints(n), r.Ints(n), r.Ints(n)
	p := make(columnPage, n)
	for i := range p {
		if counts[i] < 1 || counts[i] > chunk.MaxSamples {
			r.Fail()
		}
		p[i] = columnInfo{minTimes[i], maxTimes[i], offset, int32(counts[i]), int32(sizes[i])}
		offset += sizes[i]
	}
	return p, r.Finish()
}

// column is decoded timestamps.
type column []int64

func (c column) Size() int { return 8 * len(c) }

// encodeColumn stores times less the first, which the column's page has.
func encodeColumn(times []int64) []byte {
	relative := slices.Clone(times)
	for i := range relative {
		relative[i] -= times[0]
	}
	return codec.AppendInts(nil, relative, codec.Guides{})
}

func (info *columnInfo) decode(stored []byte) (column, error) {
	times := make(column, info.count)
	if err := codec.DecodeInts(times, stored, codec.Guides{}); err != nil {
		return nil, err
	}
	for i := range times {
		times[i] += info.minTime
		if i > 0 && times[i] <= times[i-1] {
			return nil, wire.ErrMalformed
		}
	}
	if times[0] != info.minTime || times[len(times)-1] != info.maxTime {
		return nil, wire.ErrMalformed
	}
	return times, nil
}

// span returns the rows [from, to) with timestamps from mint to maxt inclusive.
func (c column) span(mint, maxt int64) (from, to int) {
	to = len(c)
	if mint > c[0] {
		from, _ = slices.BinarySearch(c, mint)
	}
	if maxt < c[to-1] {
		to, _ = slices.BinarySearch(c, maxt+1)
	}
	return from, max(from, to)
}

// pick appends to dst the timestamps that runs selects. Runs are varints: rows
// to skip, rows to take, and so on.
func (c column) pick(dst []int64, runs []byte) ([]int64, error) {
	r := wire.NewReader(runs)
	for r.Len() > 0 {
		c = c[r.UpTo(len(c)):]
		take := r.UpTo(len(c))
		dst, c = append(dst, c[:take]...), c[take:]
	}
	return dst, r.Err()
}
