// Package analyze tells what data would take here, by really compressing it.
// It changes nothing that it is given.
package analyze

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	promindex "github.com/prometheus/prometheus/tsdb/index"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/gorilla"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
)

const listedMetrics = 10

// Sizes splits bytes on disk.
type Sizes struct {
	Timestamps int64 `json:"timestamps"`
	Values     int64 `json:"values"`
	Index      int64 `json:"index"`
	Log        int64 `json:"wal"`
	Total      int64 `json:"total"`
}

// Add adds a block of ours.
func (s *Sizes) Add(b block.Breakdown) {
	s.Timestamps, s.Values, s.Index = s.Timestamps+b.Timestamps, s.Values+b.Values, s.Index+b.Index
	s.Total += b.Timestamps + b.Values + b.Index
}

// Metric is what one metric's chunks take.
type Metric struct {
	Name      string `json:"name"`
	Samples   int64  `json:"samples"`
	BytesNow  int64  `json:"bytes_now"`
	BytesHere int64  `json:"bytes_here"`
}

// Store compares Prometheus data with what it would be here.
type Store struct {
	Series  int      `json:"series"`
	Samples int64    `json:"samples"`
	Now     Sizes    `json:"bytes_now"`
	Here    Sizes    `json:"bytes_here"`
	Metrics []Metric `json:"costliest_metrics"`
}

type storeAnalysis struct {
	Store
	metrics map[string]*Metric
	series  map[uint64]struct{}
}

func (a *storeAnalysis) metric(ls labels.Labels) *Metric {
	name := ls.Get(model.MetricNameLabel)
	if a.metrics[name] == nil {
		name = strings.Clone(name)
		a.metrics[name] = &Metric{Name: name}
	}
	return a.metrics[name]
}

// Prometheus analyzes a data directory or block. It writes our blocks, one at
// a time, to a temporary directory.
func Prometheus(ctx context.Context, path string, logger *slog.Logger, progress func(done, total int64)) (*Store, error) {
	dir, err := promdir.Open(ctx, path, logger)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	scratch, err := os.MkdirTemp("", "dexor-analyze-")
	if err != nil {
		return nil, fmt.Errorf("analyze needs room for one block in $TMPDIR: %w", err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	a := &storeAnalysis{metrics: map[string]*Metric{}, series: map[uint64]struct{}{}}
	count := func(n int) {
		a.Samples += int64(n)
		progress(a.Samples, dir.Samples)
	}
	for partition := compact.PartitionOf(dir.MinTime); partition <= compact.PartitionOf(dir.MaxTime); partition++ {
		mint, maxt := compact.PartitionRange(partition)
		if err := a.compress(ctx, dir, filepath.Join(scratch, "block"), mint, maxt, count); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	if a.Now, err = measure(ctx, dir, func(ls labels.Labels, bytes int64) { a.metric(ls).BytesNow += bytes }); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	ranked := slices.SortedFunc(maps.Values(a.metrics), func(x, y *Metric) int {
		return cmp.Or(cmp.Compare(y.BytesHere, x.BytesHere), cmp.Compare(x.Name, y.Name))
	})
	for _, m := range ranked[:min(len(ranked), listedMetrics)] {
		a.Metrics = append(a.Metrics, *m)
	}
	a.Series = len(a.series)
	return &a.Store, nil
}

func (a *storeAnalysis) compress(ctx context.Context, dir *promdir.Dir, path string, mint, maxt int64, count func(int)) error {
	w, err := block.Create(vfs.Disk{}, path)
	if err != nil {
		return err
	}
	defer w.Close()
	err = dir.Each(ctx, mint, maxt, count, func(ls labels.Labels, src chunk.Source) error {
		m, samples, bytes := a.metric(ls), a.Samples, w.RecordBytes()
		err := cmp.Or(ctx.Err(), w.Add(ls, src))
		if m.Samples, m.BytesHere = m.Samples+a.Samples-samples, m.BytesHere+w.RecordBytes()-bytes; a.Samples > samples {
			a.series[ls.Hash()] = struct{}{}
		}
		return err
	})
	if err != nil || w.Empty() {
		return err
	}
	if _, err = w.Finish(); err == nil {
		a.Here.Add(w.Breakdown())
	}
	return err
}

// Measure splits the bytes of a Prometheus data directory. Its chunks mix
// timestamps and values, so they are split by sizing the same samples as XOR.
func Measure(ctx context.Context, dir *promdir.Dir) (Sizes, error) {
	return measure(ctx, dir, func(labels.Labels, int64) {})
}

func measure(ctx context.Context, dir *promdir.Dir, perSeries func(labels.Labels, int64)) (Sizes, error) {
	sizes := Sizes{Log: dir.LogBytes, Total: dir.LogBytes}
	for _, b := range dir.Blocks {
		size, err := promdir.DirSize(b.Dir())
		if err == nil {
			err = measureChunks(ctx, b, &sizes, perSeries)
		}
		if err != nil {
			return sizes, err
		}
		sizes.Total += size
	}
	sizes.Index = sizes.Total - sizes.Log - sizes.Timestamps - sizes.Values
	return sizes, nil
}

func measureChunks(ctx context.Context, b *tsdb.Block, sizes *Sizes, perSeries func(labels.Labels, int64)) error {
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
		var bytes int64
		for _, meta := range metas {
			c, _, err := reader.ChunkOrIterable(meta)
			if err != nil {
				return err
			}
			size, times := int64(len(c.Bytes())), splitter.timeBytes(c)
			bytes, sizes.Timestamps, sizes.Values = bytes+size, sizes.Timestamps+times, sizes.Values+size-times
		}
		perSeries(builder.Labels(), bytes)
	}
	return postings.Err()
}

type timeSplitter struct {
	it     chunkenc.Iterator
	times  []int64
	values []float64
}

// timeBytes counts a chunk of histograms as all values.
func (s *timeSplitter) timeBytes(c chunkenc.Chunk) int64 {
	s.times, s.values = s.times[:0], s.values[:0]
	for s.it = c.Iterator(s.it); s.it.Next() == chunkenc.ValFloat; {
		t, v := s.it.At()
		s.times, s.values = append(s.times, t), append(s.values, v)
	}
	var sizer gorilla.Sizer
	sizer.Add(s.times, s.values)
	return int64(sizer.TimeShare()*float64(len(c.Bytes())) + 0.5)
}
