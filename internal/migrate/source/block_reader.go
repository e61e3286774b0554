package source

import (
	"cmp"
	"context"
	"fmt"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunks"
	promindex "github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/tsdb/tombstones"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
)

// blockReader passes on the chunks of one block or log as they are.
type blockReader struct {
	*blockSource
	added   labels.Labels
	sink    Sink
	series  Series
	samples int64
	// passedOver says that the selection left some chunks unread, so that samples is not their number.
	passedOver bool
	// faults counts the series and chunks that could not be read.
	faults     int
	firstFault error
}

func (r *blockReader) noteFault(err error) {
	r.faults++
	r.firstFault = cmp.Or(r.firstFault, err)
}

// begin starts a series, and reports whether it is wanted.
func (r *blockReader) begin(own labels.Labels) bool {
	own = own.WithoutEmpty()
	r.added.Range(func(l labels.Label) {
		if value := own.Get(l.Name); value != "" && value != l.Value && !r.warnedOfClash {
			r.warnedOfClash = true
			r.options.warnf("series such as %s have a label %s of their own, which wins over their block's %q, as it does in remote write",
				validate.Shorten(own), l.Name, l.Value)
		}
	})
	r.series.Labels, r.series.Chunks = WithDefaults(own, r.added), r.series.Chunks[:0]
	wanted := r.sink.Wants(r.series.Labels)
	r.passedOver = r.passedOver || !wanted
	return wanted
}

// addChunk adds the stretches of a chunk that lie between the deleted ones.
func (r *blockReader) addChunk(meta chunks.Meta, deleted tombstones.Intervals) {
	r.samples += int64(meta.Chunk.NumSamples())
	rest := Chunk{Encoding: meta.Chunk.Encoding(), Data: meta.Chunk.Bytes(), MinTime: meta.MinTime, MaxTime: meta.MaxTime}
	for _, gone := range deleted {
		if gone.Maxt < rest.MinTime || gone.Mint > rest.MaxTime {
			continue
		}
		if gone.Mint > rest.MinTime {
			before := rest
			before.MaxTime = gone.Mint - 1
			r.series.Chunks = append(r.series.Chunks, before)
		}
		if gone.Maxt >= rest.MaxTime {
			return
		}
		rest.MinTime = gone.Maxt + 1
	}
	r.series.Chunks = append(r.series.Chunks, rest)
}

func (r *blockReader) end() error {
	r.sink.Progress(r.samples)
	return r.sink.Add(&r.series)
}

// readBlock walks the index itself. Prometheus's querier takes the order of
// labels and of chunks on trust, and backfill tools do not always keep it.
func (r *blockReader) readBlock(ctx context.Context, block *tsdb.Block) error {
	index, err := block.Index()
	if err != nil {
		return unreadable{err}
	}
	defer index.Close()
	chunkFiles, err := block.Chunks()
	if err != nil {
		return unreadable{err}
	}
	defer chunkFiles.Close()
	deletes, err := block.Tombstones()
	if err != nil {
		return unreadable{err}
	}
	defer deletes.Close()
	name, value := promindex.AllPostingsKey()
	postings, err := index.Postings(ctx, name, value)
	if err != nil {
		return unreadable{err}
	}
	var builder labels.ScratchBuilder
	var metas []chunks.Meta
	for postings.Next() {
		if err := index.Series(postings.At(), &builder, &metas); err != nil {
			r.noteFault(err)
			continue
		}
		builder.Sort()
		if !r.begin(builder.Labels()) {
			continue
		}
		deleted, err := deletes.Get(postings.At())
		if err != nil {
			return unreadable{err}
		}
		r.series.HasCutChunks = len(deleted) > 0
		r.readChunks(chunkFiles, metas, deleted)
		if err := r.end(); err != nil {
			return err
		}
	}
	if err := postings.Err(); err != nil {
		return unreadable{err}
	}
	return r.compareWith(block.Meta().Stats)
}

// compareWith holds what was read against the block's own count.
func (r *blockReader) compareWith(stats tsdb.BlockStats) error {
	switch {
	case r.faults > 0:
		return unreadable{fmt.Errorf("%w; in all, %s of its chunks and series cannot be read", r.firstFault, units.Count(r.faults))}
	case !r.passedOver && r.samples < int64(stats.NumSamples):
		return unreadable{fmt.Errorf("its meta.json counts %s samples, and only %s were found", units.Count(int64(stats.NumSamples)), units.Count(r.samples))}
	}
	return nil
}

func (r *blockReader) readChunks(files tsdb.ChunkReader, metas []chunks.Meta, deleted tombstones.Intervals) {
	for _, meta := range metas {
		if !r.options.overlaps(meta.MinTime, meta.MaxTime) {
			r.passedOver = true
			continue
		}
		var err error
		meta.Chunk, _, err = files.ChunkOrIterable(meta)
		if err != nil {
			r.noteFault(fmt.Errorf("series %s: %w", validate.Shorten(r.series.Labels), err))
			continue
		}
		r.addChunk(meta, deleted)
	}
}

func (r *blockReader) readLog(ctx context.Context, dir *promdir.Dir) error {
	r.series.InLog = true
	return dir.EachInLog(ctx, r.options.MinTime, r.options.MaxTime, func(ls labels.Labels, it chunks.Iterator) error {
		if !r.begin(ls) {
			return nil
		}
		for it.Next() {
			r.addChunk(it.At(), nil)
		}
		if err := it.Err(); err != nil {
			return err
		}
		return r.end()
	})
}
