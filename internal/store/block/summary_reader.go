package block

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// ReadSummary decodes into dst what the windows take of a series' summary. It
// reports false if there is none that is of use to them.
func (r *Reader) ReadSummary(series index.Entry, windows summary.Windows, need summary.Need, dst *summary.Record) (useful bool, err error) {
	if r.summaryBytes == 0 || series.Size == 0 {
		return false, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if windows.Suit(need) {
		useful, err = summaryReader{r}.readSummary(series.Offset, windows, need, dst)
	}
	if !useful && err == nil && series.Size > fineKey && windows.SuitFine(need) {
		useful, err = summaryReader{r}.readSummary(series.Offset+fineKey, windows, need, dst)
	}
	return useful, r.block.explain(err)
}

// summaryReader reads the section of summaries. Its methods need the Reader's lock.
type summaryReader struct{ *Reader }

func (r summaryReader) readSummary(record int64, windows summary.Windows, need summary.Need, dst *summary.Record) (bool, error) {
	at, found, err := r.findSummary(record)
	if !found {
		return false, err
	}
	stored, err := r.viewItem(at)
	if err != nil {
		return false, err
	}
	link := wire.NewReader(stored)
	frame, base := readItem(&link), readItem(&link)
	if link.Err() != nil {
		return false, link.Err()
	}
	rest := int64(link.Len())
	plan, err := r.scratch.plan(planKey{r.block.summaryOwner, frame.offset, windows, need}, func() (*summary.Frame, error) { return r.frame(frame) })
	if err != nil {
		return false, err
	}
	stored, err = r.viewItem(item{at.offset + at.size - rest, rest})
	if err != nil {
		return false, err
	}
	useful, err := dst.Decode(stored, plan)
	if !useful || err != nil || base.size == 0 {
		return useful, err
	}
	stored, err = r.viewItem(base)
	if err != nil {
		return false, err
	}
	link = wire.NewReader(stored)
	baseFrame, baseBase := readItem(&link), readItem(&link)
	if baseFrame != frame || baseBase.size > 0 {
		return false, wire.ErrMalformed
	}
	return dst.DecodeBase(link.Take(link.Len()))
}

func (r summaryReader) viewItem(at item) ([]byte, error) {
	if at.offset < 0 || at.size > r.summaryBytes-at.offset {
		return nil, wire.ErrMalformed
	}
	return r.file.View(r.starts[sectionIndex]-r.summaryBytes+at.offset, at.size)
}

// loadItem returns an item decoded, from the cache if it can.
func loadItem[V lru.Value](r summaryReader, at item, decode func([]byte) (V, error)) (V, error) {
	return lru.Load(r.block.cache.columns, lru.Key{Owner: r.block.summaryOwner, Item: at.offset}, func() (none V, _ error) {
		stored, err := r.viewItem(at)
		if err != nil {
			return none, err
		}
		return decode(stored)
	})
}

func (r summaryReader) frame(at item) (*summary.Frame, error) {
	return loadItem(r, at, summary.DecodeFrame)
}

// summaryTable locates items by the offsets of records. It is a page of the
// table, or the directory of those pages.
type summaryTable struct{ records, offsets, sizes []int64 }

func (t *summaryTable) Size() int       { return 24 * len(t.records) }
func (t *summaryTable) item(i int) item { return item{t.offsets[i], t.sizes[i]} }

func (r summaryReader) findSummary(record int64) (at item, found bool, _ error) {
	directory, err := lru.Load(r.block.cache.columns, lru.Key{Owner: r.block.summaryOwner, Item: math.MinInt64}, r.readSummaryDirectory)
	if err != nil {
		return item{}, false, err
	}
	after, _ := slices.BinarySearch(directory.records, record+1)
	if after == 0 {
		return item{}, false, nil
	}
	page, err := loadItem(r, directory.item(after-1), decodeSummaryPage)
	if err != nil {
		return item{}, false, err
	}
	i, found := slices.BinarySearch(page.records, record)
	if !found {
		return item{}, false, nil
	}
	return page.item(i), true, nil
}

func decodeSummaryPage(stored []byte) (*summaryTable, error) {
	r := wire.NewReader(stored)
	n := r.UpTo(summariesPerPage)
	page := &summaryTable{r.Ints(n), r.Ints(n), r.Ints(n)}
	return page, r.Finish()
}

func (r summaryReader) readSummaryDirectory() (*summaryTable, error) {
	const lengthSize = 4
	end := r.summaryBytes - lengthSize
	length, err := r.viewItem(item{end, lengthSize})
	if err != nil {
		return nil, err
	}
	start := end - int64(binary.LittleEndian.Uint32(length))
	stored, err := r.viewItem(item{start, end - start})
	if err != nil {
		return nil, err
	}
	directory, in := new(summaryTable), wire.NewReader(stored)
	for in.Len() > 0 {
		directory.records = append(directory.records, in.Size())
		directory.sizes = append(directory.sizes, in.Size())
	}
	// The pages end where the directory starts.
	directory.offsets = make([]int64, len(directory.sizes))
	for i, size := range slices.Backward(directory.sizes) {
		start -= size
		directory.offsets[i] = start
	}
	return directory, in.Err()
}
