package block

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Cache holds unpacked index pages, timestamp columns and values of any number of blocks.
type Cache struct {
	index           *index.Cache
	columns, values *lru.Cache
}

// NewCache returns a Cache of at most the given number of bytes.
func NewCache(bytes int) *Cache {
	return &Cache{index.NewCache(bytes / 2), lru.New(bytes / 4), lru.New(bytes / 4)}
}

// Block is a block file, wherever it is kept. It reads nothing until it is used.
type Block struct {
	name  string
	size  int64
	cache *Cache
	// Owners of its cached column pages, of its columns and values, and of its summaries' frames and table.
	pageOwner, columnOwner, summaryOwner uint64
	tail                                 atomic.Pointer[tail]
	onDamage                             func(*wire.DamageError)
}

// tail is what a block keeps in memory once opened.
type tail struct {
	*footer
	index *index.Reader
}

// New returns the block with the given name, which errors use, and file size.
// onDamage, if not nil, is told of each read that finds damage.
func New(name string, size int64, cache *Cache, onDamage func(*wire.DamageError)) *Block {
	return &Block{name: name, size: size, cache: cache, pageOwner: lru.NewOwner(), columnOwner: lru.NewOwner(), summaryOwner: lru.NewOwner(), onDamage: onDamage}
}

// tailGuess is fetched at once from a slow file, to get footer and table of
// contents together. It covers tens of millions of series.
func tailGuess(size int64) int64 { return min(16<<10, size/8) + size>>12 }

// Reader reads a block for one query or merge.
type Reader struct {
	block *Block
	*footer
	index *index.Reader
	slow  bool
	// requestsSeen is for WantsFetching, and is shared with its forks.
	requestsSeen *atomic.Int64

	mu      *sync.Mutex // the scratch's; it guards the fields below
	scratch *Scratch
	file    *pageReader
	// cachedValues counts what this Reader has put into the shared cache.
	cachedValues int
	// The last column page and column used.
	page                     columnPage
	times                    column
	pageNumber, columnNumber uint32
	entries                  []entry
}

// Reader returns a Reader of the block, which it reads from file. If file is a
// Prefetcher, reads are announced so that they take few requests. It must be safe for concurrent use.
func (b *Block) Reader(file io.ReaderAt) (*Reader, error) {
	r := &Reader{block: b, requestsSeen: new(atomic.Int64), file: newPageReader(b.name, file, b.size)}
	r.Use(new(Scratch))
	_, r.slow = file.(Prefetcher)
	t := b.tail.Load()
	if t == nil {
		var err error
		t, err = r.readTail()
		if err != nil {
			return nil, b.explain(err)
		}
		b.tail.Store(t)
	}
	r.footer, r.index = t.footer, t.index.Using(r.indexSection(t.footer))
	return r, nil
}

func (r *Reader) readTail() (*tail, error) {
	end := r.file.Size() - footerLengthSize
	r.file.Prefetch(end-tailGuess(end), end+footerLengthSize)
	length, err := r.file.View(end, footerLengthSize)
	if err != nil {
		return nil, err
	}
	start := end - int64(binary.LittleEndian.Uint32(length))
	stored, err := r.file.View(start, end-start)
	if err != nil {
		return nil, err
	}
	f, err := decodeFooter(r.block.name, stored)
	if err != nil {
		return nil, err
	}
	if f.starts[sections] != start {
		return nil, wire.ErrMalformed
	}
	ix, err := index.Open(r.indexSection(f), start-f.starts[sectionIndex], r.block.cache.index)
	if err != nil {
		return nil, err
	}
	return &tail{f, ix.Using(nil)}, nil
}

// explain names the file in errors that mean damage, and reports those.
func (b *Block) explain(err error) error {
	if errors.Is(err, wire.ErrMalformed) || errors.Is(err, codec.ErrCorrupt) || errors.Is(err, index.ErrCorrupt) {
		err = &wire.DamageError{File: b.name, Reason: err.Error()}
	}
	if damage, ok := errors.AsType[*wire.DamageError](err); ok && b.onDamage != nil {
		b.onDamage(damage)
	}
	return err
}

// section is the index as a file of its own.
type section struct {
	reader *Reader
	start  int64
}

func (s section) ReadAt(dst []byte, offset int64) (int, error) {
	s.reader.mu.Lock()
	defer s.reader.mu.Unlock()
	return s.reader.file.ReadAt(dst, s.start+offset)
}

type slowSection struct{ section }

func (s slowSection) Prefetch(from, to int64) { s.reader.file.Prefetch(s.start+from, s.start+to) }

func (r *Reader) indexSection(f *footer) io.ReaderAt {
	if r.slow {
		return slowSection{section{r, f.starts[sectionIndex]}}
	}
	return section{r, f.starts[sectionIndex]}
}

// Close gives back the Reader's memory. Its sources must not be used afterwards.
func (r *Reader) Close() { r.scratch.Release() }

// SummaryBytes returns the size of the series' summaries.
func (r *Reader) SummaryBytes() int64 { return r.summaryBytes }

// Version returns the format version that the block was written in.
func (r *Reader) Version() uint32 { return r.version }

// Note returns what was given to Body.Seal.
func (r *Reader) Note() []byte { return r.note }

// Breakdown splits the block's bytes.
func (r *Reader) Breakdown() Breakdown { return r.breakdown(r.block.size) }

// Costs returns the metrics with the most bytes and the most series.
func (r *Reader) Costs() ([]MetricCost, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	stored, err := r.file.View(r.starts[sectionCosts], r.starts[sectionIndex]-r.summaryBytes-r.starts[sectionCosts])
	if err != nil {
		return nil, r.block.explain(err)
	}
	costs, err := decodeSummary(stored)
	return costs, r.block.explain(err)
}

// Labels describes every label name.
func (r *Reader) Labels() []index.LabelStat { return r.index.Labels() }

// LabelNames returns the sorted label names of the series that meet the
// matchers and are alive at some time in [mint, maxt].
func (r *Reader) LabelNames(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) (names []string, _ error) {
	if len(matchers) == 0 && mint == math.MinInt64 && maxt == math.MaxInt64 {
		for _, l := range r.Labels() {
			names = append(names, l.Name)
		}
		return names, nil
	}
	names, err := r.index.Select(ctx, mint, maxt, matchers...).LabelNames()
	return names, r.block.explain(err)
}

// LabelValues is like LabelNames, for the values of one label.
func (r *Reader) LabelValues(ctx context.Context, name string, mint, maxt int64, matchers []*labels.Matcher) (values []string, err error) {
	if len(matchers) == 0 && mint == math.MinInt64 && maxt == math.MaxInt64 {
		values, err = r.index.LabelValues(ctx, name)
	} else {
		values, err = r.index.Select(ctx, mint, maxt, matchers...).LabelValues(name)
	}
	return values, r.block.explain(err)
}

// CheckPages verifies the header and every checksum.
func (r *Reader) CheckPages() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	header, err := r.file.View(0, wire.HeaderSize)
	if err == nil {
		err = Format.CheckHeader(r.block.name, header)
	}
	if err == nil {
		err = r.file.CheckAll()
	}
	return r.block.explain(err)
}

// Cursor walks series in label order.
type Cursor struct {
	reader *Reader
	rows   *index.Cursor
	err    error
	// Labels and Entry are the current series.
	Labels labels.Labels
	Entry  index.Entry
}

// Select returns the series that meet the matchers and are alive at some time
// in [mint, maxt]. It reads only the index.
func (r *Reader) Select(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) *Cursor {
	return &Cursor{reader: r, rows: r.index.Select(ctx, mint, maxt, matchers...)}
}

// Next moves to the next series and reports whether there is one.
func (c *Cursor) Next() bool {
	more := c.rows.Next()
	if more {
		c.Labels, c.Entry, _ = c.rows.At() // Err has the error too
	}
	if c.rows.Err() != nil && c.err == nil {
		c.err = c.reader.block.explain(c.rows.Err())
	}
	return more && c.err == nil
}

// Err returns what ended the walk early.
func (c *Cursor) Err() error { return c.err }
