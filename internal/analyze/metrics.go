package analyze

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
)

const (
	listedMetrics = 10
	// minSpan is the least time that a day and a year are worked out from.
	minSpan = 10 * time.Minute
)

// Metric is what one metric's chunks take.
type Metric struct {
	Name      string `json:"name"`
	Samples   int64  `json:"samples"`
	BytesNow  int64  `json:"bytes_now"`
	BytesHere int64  `json:"bytes_here"`
}

// Growth is the bytes of some time, at the average rate of the time that has samples.
type Growth struct {
	Now  int64 `json:"now"`
	Here int64 `json:"here"`
}

// Store compares a source with what it would be here. Now is zero where its size is not known.
type Store struct {
	Series  int       `json:"series"`
	Samples int64     `json:"samples"`
	Start   time.Time `json:"start,omitzero"`
	End     time.Time `json:"end,omitzero"`
	// CoveredSeconds is the time between them, less the long gaps in which no series has a sample.
	CoveredSeconds float64  `json:"covered_seconds"`
	Now            Sizes    `json:"bytes_now"`
	Here           Sizes    `json:"bytes_here"`
	PerDay         *Growth  `json:"bytes_per_day,omitempty"`
	PerYear        *Growth  `json:"bytes_per_year,omitempty"`
	Metrics        []Metric `json:"costliest_metrics"`
	Aged           *Aged    `json:"aged,omitempty"`
}

// trial is an import into a store in a temporary directory.
type trial struct {
	options  Options
	dir      string
	db       *store.Store
	settings store.Settings
	importer *migrate.Importer

	series map[uint64]struct{}
	// chunks is the size of the source's chunks, of which logChunks are made of its log.
	chunks      Sizes
	logChunks   int64
	metricBytes map[string]int64
	splitter    timeSplitter
	minutes     coverage
}

func newTrial(ctx context.Context, options Options) (_ *trial, err error) {
	t := &trial{options: options, series: map[uint64]struct{}{}, metricBytes: map[string]int64{}, minutes: coverage{}}
	t.dir, err = os.MkdirTemp("", "dexor-analyze-")
	if err != nil {
		return nil, fmt.Errorf("analyze builds its blocks in $TMPDIR: %w", err)
	}
	storeOptions := options.Config.StoreOptions(log.NewNopLogger())
	storeOptions.Manual, storeOptions.MinFreeBytes = true, 1
	t.settings = storeOptions.Settings
	t.db, err = store.Open(ctx, t.dir, storeOptions)
	if err == nil {
		options.Import.Observe = t.observe
		t.importer, err = migrate.NewImporter(ctx, migrate.LocalTarget(t.db, options.Config.Policy()), options.Import)
	}
	if err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *trial) close() {
	if t.db != nil {
		_ = t.db.Close() // it is thrown away
	}
	_ = os.RemoveAll(t.dir)
}

func (t *trial) observe(ls labels.Labels, s *source.Series) {
	t.series[ls.Hash()] = struct{}{}
	t.minutes.add(s.Samples.Times, &t.options.Import.Selection)
	var bytes int64
	var previous *byte
	for _, c := range s.Chunks {
		decoded, err := chunkenc.FromData(c.Encoding, c.Data)
		if err != nil || len(c.Data) < 2 || &c.Data[0] == previous { // a tombstone splits one in two
			continue
		}
		previous = &c.Data[0]
		t.splitter.add(&t.chunks, decoded)
		t.minutes.add(t.splitter.times, &t.options.Import.Selection)
		bytes += int64(len(c.Data))
	}
	if s.InLog {
		t.logChunks += bytes
	}
	if bytes > 0 {
		t.metricBytes[strings.Clone(ls.Get(model.MetricNameLabel))] += bytes
	}
}

func (t *trial) run(ctx context.Context, src *source.Source, progress migrate.Progress) (*Store, error) {
	if _, err := t.importer.Copy(ctx, src, progress); err != nil {
		return nil, err
	}
	if totals := t.importer.Totals(); totals.Refused > 0 {
		t.options.Import.Warn(fmt.Sprintf("%s samples would be refused, and are left out. For example: %s", units.Count(totals.Refused), totals.Refusal))
	}
	if err := t.db.Merge(ctx); err != nil {
		return nil, err
	}
	result := &Store{Series: len(t.series), Now: t.sizeOf(src), Metrics: []Metric{}}
	costs, err := t.db.Costs(ctx, listedMetrics)
	if err != nil {
		return nil, err
	}
	result.Here.Add(costs.Breakdown)
	for _, m := range costs.Metrics[:min(len(costs.Metrics), listedMetrics)] {
		result.Metrics = append(result.Metrics, Metric{Name: m.Name, Samples: m.Samples, BytesNow: t.metricBytes[m.Name], BytesHere: m.Bytes})
	}
	minTime, maxTime := int64(math.MaxInt64), int64(math.MinInt64)
	for _, b := range t.db.Stats().Blocks {
		result.Samples += b.Samples
		minTime, maxTime = min(minTime, b.MinTime), max(maxTime, b.MaxTime)
	}
	if result.Samples > 0 {
		result.setSpan(minTime, maxTime, t.minutes.outages())
	}
	if result.Samples > 0 && t.options.Ageing != (ageing.Level{}) {
		result.Aged, err = t.age(ctx, t.options.Ageing)
	}
	return result, err
}

// sizeOf knows the whole size of blocks and files. Of a selection, or of a server, it knows only the chunks.
func (t *trial) sizeOf(src *source.Source) Sizes {
	sizes := t.chunks
	sizes.Log = src.LogBytes
	if !t.options.Import.IsEverything() || src.Bytes+src.LogBytes == 0 {
		return sizes
	}
	sizes.Total = src.Bytes + t.logChunks
	if src.File == nil {
		sizes.Index = sizes.Total - sizes.Timestamps - sizes.Values
	}
	return sizes
}

func (s *Store) setSpan(minTime, maxTime, outages int64) {
	covered := float64(maxTime) - float64(minTime) - float64(outages)
	s.CoveredSeconds = max(covered, 0) / 1000
	const yearZero, yearTenThousand = -62167219200000, 253402300800000 // JSON has no others
	minTime, maxTime = max(minTime, yearZero), min(maxTime, yearTenThousand-1)
	s.Start, s.End = time.UnixMilli(minTime).UTC(), time.UnixMilli(maxTime).UTC()
	if s.CoveredSeconds < minSpan.Seconds() {
		return
	}
	days := s.CoveredSeconds / (24 * time.Hour).Seconds()
	over := func(period float64) *Growth {
		return &Growth{Now: int64(float64(s.Now.Total) * period / days), Here: int64(float64(s.Here.Total) * period / days)}
	}
	s.PerDay, s.PerYear = over(1), over(365)
}
