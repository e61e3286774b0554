package block

import (
	"encoding/binary"
	"hash/maphash"
	"slices"
	"unsafe"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

// digest stands for a list of timestamps. It is 128 bits under keys drawn for
// each block, so two lists agree by chance far less often than memory fails,
// and no sender can arrange it.
type digest [2]uint64

// storedColumn is what a writer knows of a column without decoding it. Its
// offset is in the spill.
type storedColumn struct {
	columnInfo
	digest digest
	// full says that the column ended for its length, not with its series.
	full bool
}

// storedPage describes columnsPerPage columns.
type storedPage []storedColumn

// storedColumnSize is the bytes of a storedColumn in the spill.
const storedColumnSize = 7 * 8

func (p storedPage) Size() int { return storedColumnSize * len(p) }

func (p storedPage) encode() []byte {
	b := make([]byte, 0, p.Size())
	for _, c := range p {
		countAndFull := int64(c.count) << 1
		if c.full {
			countAndFull |= 1
		}
		for _, field := range [...]int64{c.minTime, c.maxTime, c.offset, countAndFull, int64(c.size), int64(c.digest[0]), int64(c.digest[1])} {
			b = binary.LittleEndian.AppendUint64(b, uint64(field))
		}
	}
	return b
}

func decodeStoredPage(b []byte) storedPage {
	p := make(storedPage, 0, columnsPerPage)
	for stored := range slices.Chunk(b, storedColumnSize) {
		field := func(i int) int64 { return int64(binary.LittleEndian.Uint64(stored[8*i:])) }
		info := columnInfo{field(0), field(1), field(2), int32(field(3) >> 1), int32(field(4))}
		p = append(p, storedColumn{info, digest{uint64(field(5)), uint64(field(6))}, field(3)&1 == 1})
	}
	return p
}

// columnStore keeps a block's columns in a spill until the records are
// done. Each page of descriptions follows its columns there, so that memory
// holds only caches and an offset for each page.
type columnStore struct {
	spill *spill

	pageOffsets []int64    // of the pages in the spill
	open        storedPage // the columns after those

	seeds          [2]maphash.Seed
	pages, decoded *lru.Cache
}

func newColumnStore(spill *spill, bounds columnBounds) *columnStore {
	return &columnStore{
		spill: spill, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		pages: lru.New(bounds.pageBytes), decoded: lru.New(bounds.decodedBytes),
	}
}

func (s *columnStore) count() int { return len(s.pageOffsets)*columnsPerPage + len(s.open) }

func (s *columnStore) digestOf(times []int64) digest {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(times))), 8*len(times))
	return digest{maphash.Bytes(s.seeds[0], raw), maphash.Bytes(s.seeds[1], raw)}
}

// add stores a column and returns its number.
func (s *columnStore) add(times []int64, full bool) (uint32, error) {
	number, stored := uint32(s.count()), encodeColumn(times)
	info := columnInfo{times[0], times[len(times)-1], s.spill.size(), int32(len(times)), int32(len(stored))}
	s.open = append(s.open, storedColumn{info, s.digestOf(times), full})
	s.spill.append(stored)
	if len(s.open) == columnsPerPage {
		s.pageOffsets = append(s.pageOffsets, s.spill.size())
		s.spill.append(s.open.encode())
		s.open = nil
	}
	return number, s.spill.writeIfFull()
}

func (s *columnStore) page(n int) (storedPage, error) {
	if n == len(s.pageOffsets) {
		return s.open, nil
	}
	return lru.Load(s.pages, lru.Key{Item: int64(n)}, func() (storedPage, error) {
		b, err := s.spill.read(s.pageOffsets[n], columnsPerPage*storedColumnSize)
		return decodeStoredPage(b), err
	})
}

func (s *columnStore) describe(number uint32) (*storedColumn, error) {
	page, err := s.page(int(number / columnsPerPage))
	if err != nil {
		return nil, err
	}
	return &page[number%columnsPerPage], nil
}

func (s *columnStore) load(number uint32, c *storedColumn) (column, error) {
	return lru.Load(s.decoded, lru.Key{Item: int64(number)}, func() (column, error) {
		stored, err := s.spill.read(c.offset, int(c.size))
		if err != nil {
			return nil, err
		}
		return c.decode(stored)
	})
}

func (s *columnStore) eachPage(visit func(storedPage) error) error {
	for n := 0; n*columnsPerPage < s.count(); n++ {
		page, err := s.page(n)
		if err != nil {
			return err
		}
		if err := visit(page); err != nil {
			return err
		}
	}
	return nil
}

// writeColumns writes the section of the columns.
func (s *columnStore) writeColumns(out *pageWriter) error {
	return s.eachPage(func(page storedPage) error {
		last := page[len(page)-1]
		return s.spill.copyTo(out, page[0].offset, last.offset+int64(last.size))
	})
}

// writePages writes the section of the column pages. It returns each one's
// offset in there, and the end.
func (s *columnStore) writePages(out *pageWriter) ([]int64, error) {
	start, offsets := out.Offset(), []int64{0}
	var columnOffset int64
	err := s.eachPage(func(page storedPage) error {
		infos := make(columnPage, len(page))
		for i, c := range page {
			infos[i] = c.columnInfo
			infos[i].offset = columnOffset
			columnOffset += int64(c.size)
		}
		out.Append(infos.encode())
		offsets = append(offsets, out.Offset()-start)
		return out.Err()
	})
	return offsets, err
}
