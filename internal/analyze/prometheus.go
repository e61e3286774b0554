package analyze

import (
	"cmp"
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	promindex "github.com/prometheus/prometheus/tsdb/index"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/gorilla"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// Sizes splits bytes on disk.
type Sizes struct {
	Timestamps int64 `json:"timestamps"`
	Values     int64 `json:"values"`
	Index      int64 `json:"index"`
	// Log is not part of Total: it is no saving, as Prometheus keeps its log anyway.
	Log   int64 `json:"wal"`
	Total int64 `json:"total"`
}

// Add adds a block of ours.
func (s *Sizes) Add(b block.Breakdown) {
	s.Timestamps += b.Timestamps
	s.Values += b.Values
	s.Index += b.Index
	s.Total += b.Timestamps + b.Values + b.Index
}

// Measure splits the bytes of a Prometheus data directory. Its chunks mix
// timestamps and values, so they are split by sizing the same samples as XOR.
func Measure(ctx context.Context, dir *promdir.Dir) (Sizes, error) {
	sizes := Sizes{Log: dir.LogBytes}
	for _, b := range dir.Blocks {
		size, err := promdir.DirSize(b.Dir())
		if err == nil {
			err = measureChunks(ctx, b, &sizes)
		}
		if err != nil {
			return sizes, err
		}
		sizes.Total += size
	}
	sizes.Index = sizes.Total - sizes.Timestamps - sizes.Values
	return sizes, nil
}

func measureChunks(ctx context.Context, b *tsdb.Block, sizes *Sizes) error {
	index, err := b.Index()
	if err != nil {
		return err
	}
	defer index.Close()
	reader, err := b.Chunks()
	if err != nil {
		return err
	}
	defer reader.Close()
	name, value := promindex.AllPostingsKey()
	postings, err := index.Postings(ctx, name, value)
	if err != nil {
		return err
	}
	var builder labels.ScratchBuilder
	var metas []chunks.Meta
	var splitter timeSplitter
	for postings.Next() {
		if err := cmp.Or(ctx.Err(), index.Series(postings.At(), &builder, &metas)); err != nil {
			return err
		}
		for _, meta := range metas {
			c, _, err := reader.ChunkOrIterable(meta)
			if err != nil {
				return err
			}
			splitter.add(sizes, c)
		}
	}
	return postings.Err()
}

type timeSplitter struct {
	it     chunkenc.Iterator
	times  []int64
	values []float64
}

func (s *timeSplitter) add(to *Sizes, c chunkenc.Chunk) {
	times := s.timeBytes(c)
	to.Timestamps += times
	to.Values += int64(len(c.Bytes())) - times
}

// timeBytes counts a chunk of histograms as all values.
func (s *timeSplitter) timeBytes(c chunkenc.Chunk) int64 {
	s.times, s.values = s.times[:0], s.values[:0]
	s.it = c.Iterator(s.it)
	for s.it.Next() == chunkenc.ValFloat {
		t, v := s.it.At()
		s.times, s.values = append(s.times, t), append(s.values, v)
	}
	var sizer gorilla.Sizer
	sizer.Add(s.times, s.values)
	return int64(sizer.TimeShare()*float64(len(c.Bytes())) + 0.5)
}
