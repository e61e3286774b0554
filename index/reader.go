package index

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

// Cache holds unpacked pages for any number of indexes.
type Cache struct{ pages *lru.Cache }

// NewCache returns a Cache of at most the given number of bytes.
func NewCache(bytes int) *Cache { return &Cache{lru.New(bytes)} }

// Prefetcher is an optional interface of the storage behind a [Reader]. Where
// every read is a slow request, it can fetch [from, to) in one.
type Prefetcher interface {
	Prefetch(from, to int64)
}

// Reader reads what a [Writer] wrote. It is safe for concurrent use if its
// storage is.
type Reader struct {
	src      io.ReaderAt
	contents *contents
	cache    *lru.Cache
	owner    uint64
}

// Open reads the table of contents of the index of the given size in src.
func Open(src io.ReaderAt, size int64, cache *Cache) (*Reader, error) {
	r := &Reader{src: src, cache: cache.pages, owner: lru.NewOwner()}
	trailer, err := r.read(size-4, size)
	if err != nil {
		return nil, err
	}
	start := size - 4 - int64(binary.LittleEndian.Uint32(trailer))
	stored, err := r.read(start, size-4)
	if err != nil {
		return nil, err
	}
	r.contents, err = decodeContents(stored)
	if err != nil {
		return nil, err
	}
	if r.contents.pageOffsets[len(r.contents.pageOffsets)-1] != start {
		return nil, ErrCorrupt
	}
	return r, nil
}

// Using returns a Reader of the same index that reads it from src.
func (r *Reader) Using(src io.ReaderAt) *Reader {
	return &Reader{src, r.contents, r.cache, r.owner}
}

// Labels describes every label name, in sorted order.
func (r *Reader) Labels() []LabelStat { return slices.Clone(r.contents.labels) }

func (r *Reader) read(from, to int64) ([]byte, error) {
	if from < 0 || to < from {
		return nil, ErrCorrupt
	}
	b := make([]byte, to-from)
	if n, err := r.src.ReadAt(b, from); n < len(b) {
		return nil, err
	}
	return b, nil
}

func readPage[P lru.Value](r *Reader, page int, decode func(stored []byte) (P, error)) (none P, _ error) {
	stored, err := r.read(r.contents.pageOffsets[page], r.contents.pageOffsets[page+1])
	if err != nil {
		return none, err
	}
	return decode(stored)
}

func loadPage[P lru.Value](r *Reader, page int, decode func(stored []byte) (P, error)) (P, error) {
	return lru.Load(r.cache, lru.Key{Owner: r.owner, Item: int64(page)}, func() (P, error) { return readPage(r, page, decode) })
}

func (r *Reader) symbolPage(n int) (*symbolPage, error) {
	c := r.contents
	return loadPage(r, n, func(stored []byte) (*symbolPage, error) {
		return decodeSymbolPage(stored, int(c.symbolStarts[n+1]-c.symbolStarts[n]))
	})
}

func (r *Reader) groupPage(n int) (*groupPage, error) {
	c := r.contents
	return loadPage(r, c.firstGroupPage()+n, func(stored []byte) (*groupPage, error) {
		return decodeGroupPage(stored, min(groupsPerPage, c.groups-n*groupsPerPage), c)
	})
}

// rowPage leaves the cache alone unless it is told to keep the page.
func (r *Reader) rowPage(n int, keep bool) (*rowPage, error) {
	c := r.contents
	decode := func(stored []byte) (*rowPage, error) {
		return decodeRowPage(stored, min(rowsPerPage, c.rows-n*rowsPerPage), c)
	}
	if keep {
		return loadPage(r, c.firstRowPage()+n, decode)
	}
	return readPage(r, c.firstRowPage()+n, decode)
}

// maxPrefetchGap is how many unwanted bytes are cheaper than another request.
const maxPrefetchGap = 4 << 20

// prefetch announces reads of the pages that list returns, if the storage cares.
func (r *Reader) prefetch(list func() []int) {
	slow, ok := r.src.(Prefetcher)
	if !ok {
		return
	}
	pages := list()
	slices.Sort(pages)
	pages = slices.DeleteFunc(slices.Compact(pages), func(page int) bool {
		return r.cache.Get(lru.Key{Owner: r.owner, Item: int64(page)}) != nil
	})
	offsets := r.contents.pageOffsets
	for len(pages) > 0 {
		n := 1
		for n < len(pages) && offsets[pages[n]]-offsets[pages[n-1]+1] <= maxPrefetchGap {
			n++
		}
		slow.Prefetch(offsets[pages[0]], offsets[pages[n-1]+1])
		pages = pages[n:]
	}
}
