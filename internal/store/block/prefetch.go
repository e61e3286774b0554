package block

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// On a slow file a series takes one request each for its record, its column
// pages, its columns and what it needs of other records.

const (
	maxRecordPrefetch = 1 << 20
	// maxPrefetch keeps pieces that lie far apart from being fetched as one.
	maxPrefetch = 8 << 20
)

func (r *Reader) prefetch(e extent) {
	if e.from < e.to && e.to-e.from <= maxPrefetch {
		r.file.Prefetch(e.from, e.to)
	}
}

func (e extent) covering(from, size int64) extent {
	return extent{min(e.from, from), max(e.to, from+size)}
}

func (r *Reader) prefetchColumnPages(entries []entry) {
	pages := noExtent
	for _, e := range entries {
		if n := int(e.column / columnsPerPage); int(e.column) < r.columns {
			pages = pages.covering(r.starts[sectionColumnPages]+r.pageOffsets[n], r.pageOffsets[n+1]-r.pageOffsets[n])
		}
	}
	r.prefetch(pages)
}

// prefetchChunks ignores errors: decoding meets them again and reports them.
func (r *Reader) prefetchChunks(chunks []plannedChunk, start recordStart, reach int64) {
	columns, own := noExtent, noExtent
	for _, c := range chunks {
		if info, err := r.columnInfo(c.column); err == nil && r.block.cache.columns.Get(r.columnKey(c.column)) == nil {
			columns = columns.covering(r.starts[sectionColumns]+info.offset, int64(info.size))
		}
		if !c.copied {
			own = own.covering(c.payload.offset, c.payload.size)
		}
	}
	r.prefetch(columns)
	r.prefetch(own)
	linked, chained := noExtent, false
	for _, c := range chunks {
		ref := c.payload
		if !c.copied {
			if !ref.hasBase {
				continue
			}
			stored, err := r.file.View(ref.offset, ref.size)
			if err != nil {
				return
			}
			link := wire.NewReader(stored)
			ref = readLink(&link, ref.offset)
		}
		linked, chained = linked.covering(ref.offset, ref.size), chained || ref.hasBase
	}
	if chained {
		linked.from = max(min(linked.from, linked.to-reach), recordsStart)
	}
	if linked.from != math.MaxInt64 {
		r.prefetch(extent{linked.from, min(linked.to, start.offset)})
	}
}
