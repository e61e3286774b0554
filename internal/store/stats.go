package store

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Stats describes a store. It takes no reading of files.
type Stats struct {
	Blocks []manifest.Block
	// Head sums up the unflushed samples. Its Series are those of the fullest head.
	Head head.Stats
	// ActiveSeries is what the series limit counts.
	ActiveSeries int
	LogBytes     int64
	Tombstones   int
	// Appended counts the samples written since the store was opened.
	Appended int64
	// MinTime is the oldest timestamp, or math.MaxInt64 in an empty store.
	// MaxTime is the newest, or math.MinInt64.
	MinTime, MaxTime int64
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	stats := Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64, Head: head.Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64}}
	st := s.catalog.Current()
	if st == nil {
		return stats
	}
	stats.Blocks, stats.Tombstones, stats.ActiveSeries = st.Manifest.Blocks, len(st.Manifest.Tombstones), st.NewestHead().Index.Len()
	stats.LogBytes, stats.Appended = s.writePath.logBytes(), s.writePath.appended.Load()
	for _, h := range st.Heads {
		one, sum := h.Stats(), &stats.Head
		sum.Series = max(sum.Series, one.Series)
		sum.Samples += one.Samples
		sum.Chunks += one.Chunks
		sum.Bytes += one.Bytes
		sum.MinTime, sum.MaxTime = min(sum.MinTime, one.MinTime), max(sum.MaxTime, one.MaxTime)
	}
	stats.MinTime, stats.MaxTime = stats.Head.MinTime, stats.Head.MaxTime
	for _, b := range stats.Blocks {
		stats.MinTime, stats.MaxTime = min(stats.MinTime, b.MinTime), max(stats.MaxTime, b.MaxTime)
	}
	return stats
}

// StartTime implements storage.Storage.
func (s *Store) StartTime() (int64, error) { return s.Stats().MinTime, nil }

// ActiveIndex returns the index of the active series. The caller must not add to it.
func (s *Store) ActiveIndex() *index.Memory {
	if st := s.catalog.Current(); st != nil {
		return st.NewestHead().Index
	}
	return closedIndex
}

// Costs is a quick look at where the bytes and series of a store are.
// Books.Cost has the real totals, and takes longer.
type Costs struct {
	block.Breakdown
	// Metrics adds up the bytes of all blocks on disk. Series is the most that
	// one block or the active series have. Both count a metric only where it
	// is among a block's costliest.
	Metrics []block.MetricCost
	// Labels has each label's highest figures in one block or the active series.
	Labels []index.LabelStat
}

// Costs reads what the blocks on disk say of their costs, and returns the n costliest
// metrics by bytes and the n by series. Damaged blocks are left out.
func (s *Store) Costs(ctx context.Context, n int) (costs Costs, _ error) {
	st, err := s.catalog.Acquire()
	if err != nil {
		return costs, err
	}
	defer st.Release()
	metrics, labelStats := map[string]block.MetricCost{}, map[string]index.LabelStat{}
	addMetric := func(c block.MetricCost) {
		sum := metrics[c.Name]
		metrics[c.Name] = block.MetricCost{Name: c.Name, Series: max(sum.Series, c.Series), Samples: sum.Samples + c.Samples, Bytes: sum.Bytes + c.Bytes}
	}
	addLabels := func(stats []index.LabelStat) {
		for _, l := range stats {
			most := labelStats[l.Name]
			labelStats[l.Name] = index.LabelStat{Name: l.Name, Values: max(most.Values, l.Values), Bytes: max(most.Bytes, l.Bytes)}
		}
	}
	for _, h := range st.Handles {
		if h.File == nil {
			continue
		}
		r, err := h.Reader(ctx)
		if err != nil {
			continue
		}
		costliest, _ := r.Costs() // damage is reported by the reader
		for _, c := range costliest {
			addMetric(c)
		}
		addLabels(r.Labels())
		b := r.Breakdown()
		costs.Timestamps += b.Timestamps
		costs.Values += b.Values
		costs.Index += b.Index
	}
	active := st.NewestHead().Index
	addLabels(active.Labels())
	for name, series := range active.Values(model.MetricNameLabel) {
		addMetric(block.MetricCost{Name: name, Series: int64(series.Len())})
	}
	costs.Metrics = block.Costliest(slices.Collect(maps.Values(metrics)), n)
	costs.Labels = slices.SortedFunc(maps.Values(labelStats), func(a, b index.LabelStat) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name))
	})
	costs.Labels = costs.Labels[:min(n, len(costs.Labels))]
	return costs, ctx.Err()
}
