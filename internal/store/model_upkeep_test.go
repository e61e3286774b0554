package store

import (
	"context"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

type syncBuffer struct {
	mu   sync.Mutex // guards text
	text strings.Builder
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// take returns what was written since the last call.
func (b *syncBuffer) take() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	defer b.text.Reset()
	return b.text.String()
}

// importSamples calls meanwhile in the middle of each partition.
func importSamples(ctx context.Context, s *Store, options ImportOptions, samples []sample, meanwhile func()) error {
	all, times := contents{}, timespan.None
	all.add(samples...)
	var series []labels.Labels
	for _, one := range samples {
		series, times = append(series, one.series), times.Hull(timespan.At(one.t))
	}
	slices.SortFunc(series, labels.Compare)
	options.MinTime, options.MaxTime = times.Min, times.Max
	return s.ImportWith(ctx, options, func(mint, maxt int64, add AddSeries) error {
		for _, ls := range slices.CompactFunc(slices.Clone(series), labels.Equal) {
			var batches []chunk.Samples
			for _, t := range slices.Sorted(maps.Keys(all[ls.String()])) {
				if mint <= t && t <= maxt {
					batches = append(batches, all[ls.String()][t].batch())
				}
			}
			if err := add(ls, chunk.List(batches...)); err != nil {
				return err
			}
		}
		meanwhile()
		return nil
	})
}

func (s sample) batch() chunk.Samples {
	one := chunk.Samples{Type: chunkenc.ValFloat, Times: []int64{s.t}, Starts: []int64{s.st}}
	switch {
	case s.h != nil:
		one.Type, one.Histograms = chunkenc.ValHistogram, []*histogram.Histogram{s.h}
	case s.fh != nil:
		one.Type, one.FloatHistograms = chunkenc.ValFloatHistogram, []*histogram.FloatHistogram{s.fh}
	default:
		one.Floats = []float64{s.v}
	}
	return one
}

// runImport may repeat the last samples, and may have others written, flushed
// and merged during its stream. Those are earlier than its commit.
func (m *machine) runImport(options ImportOptions) []sample {
	if m.IntN(3) > 0 {
		m.last = m.request()
	}
	samples := stamped(slices.Clone(m.last), m.now())
	if len(samples) == 0 {
		return nil
	}
	meanwhile := func() {}
	if m.IntN(2) == 0 {
		meanwhile = sync.OnceFunc(func() {
			rival := samples[m.IntN(len(samples))]
			rival.v, rival.h, rival.fh = m.Float64(), nil, nil
			m.send([]sample{rival})
			m.ok(m.store.Flush(m.Context()))
			m.ok(m.store.compactor.Reach(m.Context(), plan.Merging, plan.Merging))
			m.expire(m.now())
		})
	}
	m.ok(importSamples(m.Context(), m.store, options, samples, meanwhile))
	return samples
}

func (m *machine) importSome() { m.stored.add(m.runImport(ImportOptions{})...) }

func (m *machine) fillGaps() {
	missing := slices.DeleteFunc(m.runImport(ImportOptions{KeepExisting: true}), func(s sample) bool {
		_, exists := m.stored[s.series.String()][s.t]
		return exists
	})
	m.stored.add(missing...)
}

// mostJobs is far more than the work that a model's store can have at one moment.
const mostJobs = 2000

// compactWhileBusy has the clock move on and a flush happen during every job.
func (m *machine) compactWhileBusy() {
	m.ok(m.store.Flush(m.Context()))
	ctx, cancel := context.WithCancel(m.Context())
	defer cancel()
	jobs, inHook := 0, false
	m.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if inHook || op.Kind != "create" || !strings.HasSuffix(op.Path, ".block.new.tmp") {
			return simfs.Proceed
		}
		inHook, jobs = true, jobs+1
		defer func() { inHook = false }()
		if jobs > mostJobs {
			cancel()
		}
		m.clock.pass(15_000)
		m.store.advanceClock()
		m.followCuts()
		m.send([]sample{{series: m.series(), t: m.time(), v: float64(jobs)}})
		m.ok(m.store.Flush(ctx))
		return simfs.Proceed
	})
	err := m.store.compactor.Reach(ctx, plan.AllLanes, plan.AllLanes)
	m.fs.SetHook(nil)
	m.ok(err)
	m.catchUp()
}

// rest checks that an idle store writes nothing, but for the odd job that falls due.
func (m *machine) rest() {
	m.catchUp()
	busyRounds := 0
	for range 10 {
		var wrote atomic.Bool
		m.fs.SetHook(func(simfs.Op) simfs.Verdict { wrote.Store(true); return simfs.Proceed })
		m.clock.pass(15_000)
		m.ok(m.store.Maintain(m.Context()))
		if wrote.Load() {
			busyRounds++
		}
	}
	m.fs.SetHook(nil)
	require.LessOrEqual(m, busyRounds, 3, "after %v", m.history)
	m.catchUp()
}

var announcedCut = regexp.MustCompile(`stay within retention.size.* until=(\S+)`)

// followCuts lets the samples go that the log has said go for the size limit.
// Any other that is missing fails the next query.
func (m *machine) followCuts() {
	cuts := announcedCut.FindAllStringSubmatch(m.log.take(), -1)
	if len(cuts) == 0 {
		return
	}
	var limit int64
	for _, k := range m.protectors(m.now()) {
		require.Positive(m, k.size, "a cut with no limit in force, after %v", m.history)
		limit = max(limit, k.size)
	}
	require.Greater(m, m.packedSize(), limit*2/3, "a cut although all fits, after %v", m.history)

	// The log has whole seconds. A cut spares the heads, and blocks after it.
	until, err := time.Parse(time.RFC3339, cuts[len(cuts)-1][1])
	m.ok(err)
	for _, cut := range cuts {
		if other, _ := time.Parse(time.RFC3339, cut[1]); other.After(until) {
			until = other
		}
	}
	left, _, err := read(unhidden{m.store}, math.MinInt64, until.UnixMilli()+999)
	m.ok(err)
	m.stored = m.stored.without(func(s sample) bool {
		_, isLeft := left[s.series.String()][s.t]
		return s.t <= until.UnixMilli()+999 && !isLeft
	})
}

// unhidden shows what only a grace keeps too.
type unhidden struct{ *Store }

func (u unhidden) Querier(mint, maxt int64) (storage.Querier, error) {
	st, err := u.catalog.Acquire()
	return &querier{store: u.Store, state: st, mask: &overlay.Mask{Cutoff: u.keeper.Removable()}, mint: mint, maxt: maxt}, err
}

// packedSize returns what the model's samples take in a new store, where each is once.
func (m *machine) packedSize() int64 {
	options := m.clock.options(simfs.New())
	options.MaxBlockBytes = m.settings.MaxBlockBytes
	s := mustOpen(m, testDir, options)
	defer s.Close()
	for _, series := range m.stored {
		m.ok(write(s, slices.Collect(maps.Values(series))...))
	}
	m.ok(s.Compact(m.Context()))
	return manifest.Bytes(s.Stats().Blocks...)
}

// requireNotices checks that what goes at the end of a grace is announced.
func (m *machine) requireNotices() {
	now, notices := m.now(), strings.Join(m.store.Notices(), "\n")
	protectors := m.protectors(now)
	doomed := m.stored.filter(func(s sample) bool {
		return len(protectors) == 2 && !m.keeping.keeps(s, now) && protectors[0].keeps(s, now+grace.Milliseconds())
	})
	if len(doomed) > 0 {
		require.Contains(m, notices, "will be removed", "after %v", m.history)
	}
	toBeAged := m.visible(now).filter(func(s sample) bool { return !s.mayBeAged && m.keeping.ages(s, now-5*60_000) })
	if len(toBeAged) > 0 && len(protectors) == 1 && m.store.Stats().Head.Samples == 0 {
		require.Contains(m, notices, "will be aged", "after %v", m.history)
	}
}
