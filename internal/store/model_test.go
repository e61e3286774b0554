package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

type generator struct{ *rand.Rand }

func pick[T string | int64 | float64 | labels.MatchType](g generator, from ...T) T {
	return from[g.IntN(len(from))]
}

func (g generator) series() labels.Labels {
	return metric(pick(g, "cpu", "mem", "größe.total"), "job", pick(g, "api", "debug", "a\nb"), "Zone", pick(g, "", "", "eu"), "pod", pick(g, "", "p1", "p22")).WithoutEmpty()
}

func (g generator) matchers() (matchers []*labels.Matcher) {
	for range 1 + g.IntN(3) {
		typ := pick(g, labels.MatchEqual, labels.MatchNotEqual, labels.MatchRegexp, labels.MatchNotRegexp)
		text := pick(g, "", "cpu", "api", "eu", "p1", "nope")
		if typ >= labels.MatchRegexp {
			text = pick(g, text, ".*", ".+", "p.*", "cpu|mem", "api|", "(?i)EU", "a.b", "p1|p22|p3", "[^d]+")
		}
		matchers = append(matchers, labels.MustNewMatcher(typ, pick(g, "__name__", "job", "Zone", "pod", "absent"), text))
	}
	return matchers
}

// time favours a few grids, so that writes collide and columns are shared.
func (g generator) time() int64 {
	if g.IntN(60) == 0 {
		return pick[int64](g, math.MinInt64, -1, 0, 1, math.MaxInt64)
	}
	return epoch + pick(g, -30*day, -hour, 0, hour) + 15_000*g.Int64N(300) + pick[int64](g, 0, 0, 0, 7)
}

func (g generator) timeRange() (int64, int64) {
	a, b := g.time(), g.time()
	if g.IntN(3) == 0 {
		return math.MinInt64, math.MaxInt64
	}
	return min(a, b), max(a, b)
}

func (g generator) histogram(s *sample) {
	n := g.Int64N(20)
	h := []func(int64) *histogram.Histogram{tsdbutil.GenerateTestHistogram, tsdbutil.GenerateTestGaugeHistogram, tsdbutil.GenerateTestCustomBucketsHistogram}[g.IntN(3)](n)
	if h.Schema != histogram.CustomBucketsSchema {
		h.PositiveSpans[0].Offset += int32(g.IntN(3))
	}
	if g.IntN(10) == 0 {
		h = &histogram.Histogram{Sum: math.Float64frombits(value.StaleNaN)}
	}
	if s.h = h; s.series.Get("pod") == "p1" {
		s.h, s.fh = nil, h.ToFloat(nil).Mul(0.1)
	}
}

// request returns scrapes of a few series, with gaps, late starts and changes of type.
func (g generator) request() (samples []sample) {
	start, n := g.time(), 1+g.IntN(1<<g.IntN(8))
	if g.IntN(25) == 0 {
		n = 2000 + g.IntN(3000)
	}
	if start == math.MaxInt64 {
		n = 1
	}
	shared := make([]float64, n)
	for i := 1; i < n; i++ {
		shared[i] = shared[i-1] + float64(g.IntN(1000)*g.IntN(2))
	}
	for range 1 + g.IntN(4) {
		series, shape, gaps, histograms := g.series(), g.IntN(4), pick(g, 0, 0, 0.01, 0.4), pick(g, 0, 0, 0, 0.02, 1)
		st := pick(g, 0, 0, start-5)
		for i := g.IntN(n) * g.IntN(2); i < n; i++ {
			s := sample{series: series, st: st, t: start + 15_000*int64(i)}
			s.v = []float64{0, shared[i], shared[i] + float64(i/50), pick(g, math.Copysign(0, -1), math.NaN(), g.Float64())}[shape]
			if g.Float64() < histograms && n < 1000 {
				g.histogram(&s)
			}
			if g.Float64() >= gaps {
				samples = append(samples, s)
			}
		}
	}
	if g.IntN(5) == 0 {
		g.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
	}
	return samples
}

// machine runs random operations on a store and on its model.
type machine struct {
	*testing.T
	generator
	fs      *simfs.FS
	clock   *fakeTime
	policy  retention.Policy
	model   contents
	last    []sample
	mu      sync.Mutex // guards the pointer, for readers
	store   *Store
	history []string
}

func (m *machine) open() {
	options := m.clock.options(m.fs)
	options.Retention, options.FlushBytes, options.CacheBytes = m.policy, 40_000, 200_000
	s := mustOpen(m, testDir, options)
	m.mu.Lock()
	m.store = s
	m.mu.Unlock()
}

func (m *machine) expire() {
	now := m.store.keeper.Now()
	m.model = m.model.filter(func(s sample) bool { return s.t >= m.policy.OldestOf(s.series, now) })
}

func (m *machine) step() {
	ctx, s := m.Context(), m.store
	op := pick(m.generator, "write", "write", "write", "write", "write", "resend", "flush", "flush", "maintain", "compact", "delete", "clean", "wait", "snapshot", "reopen", "crash")
	switch m.history = append(m.history, op); op {
	case "write":
		m.last = m.request()
		fallthrough
	case "resend":
		mustWrite(m, s, m.model, m.last...)
	case "flush":
		require.NoError(m, s.Flush(ctx))
	case "maintain":
		require.NoError(m, s.Maintain(ctx))
	case "compact":
		require.NoError(m, s.Compact(ctx))
	case "clean":
		require.NoError(m, s.CleanTombstones(ctx))
		require.Zero(m, s.Stats().Tombstones)
	case "delete":
		matchers := m.matchers()
		mint, maxt := m.timeRange()
		require.NoError(m, s.Delete(ctx, mint, maxt, matchers...))
		m.model = m.model.without(selects(mint, maxt, matchers...))
	case "wait":
		m.clock.pass(m.Int64N(12 * hour))
		require.NoError(m, s.Maintain(ctx))
		require.NoError(m, s.catalog.Edit(func(*manifest.Manifest) {})) // so that a crash does not turn retention back
	case "snapshot":
		dir := fmt.Sprintf("%s/snapshots/%d", testDir, len(m.history))
		require.NoError(m, s.Snapshot(ctx, dir, true))
		options := m.clock.options(m.fs.Crash(m.Rand, 0, 0))
		options.Retention = m.policy
		requireContents(m, m.model, mustOpen(m, dir, options))
	case "reopen":
		require.NoError(m, s.Close())
		m.open()
	case "crash":
		m.fs = m.fs.Crash(m.Rand, 0.5, 0.5)
		m.open()
	}
	m.expire()
}

func labelSets(c contents, name string) (names, values []string) {
	for _, series := range c {
		for _, s := range series {
			s.series.Range(func(l labels.Label) { names = append(names, l.Name) })
			if s.series.Has(name) {
				values = append(values, s.series.Get(name))
			}
			break
		}
	}
	slices.Sort(names)
	slices.Sort(values)
	return slices.Compact(names), slices.Compact(values)
}

func (m *machine) query() {
	matchers := m.matchers()[m.IntN(2):]
	mint, maxt := m.timeRange()
	want := m.model.filter(selects(mint, maxt, matchers...))
	got, _, err := read(m.store, mint, maxt, matchers...)
	require.NoError(m, err)
	require.NoError(m, want.diff(got), "%v from %d to %d after %v", matchers, mint, maxt, m.history)

	// Look-ups go by lifetimes, so they may name more than has samples in the range, but never less.
	q, err := m.store.Querier(mint, maxt)
	require.NoError(m, err)
	defer q.Close()
	wantNames, wantValues := labelSets(want, "job")
	names, _, err := q.LabelNames(m.Context(), nil, matchers...)
	require.NoError(m, err)
	require.Subset(m, names, wantNames)
	values, _, err := q.LabelValues(m.Context(), "job", nil, matchers...)
	require.NoError(m, err)
	require.Subset(m, values, wantValues)
}

// readConcurrently checks what holds at any moment: reads work and are in order.
func (m *machine) readConcurrently(ctx context.Context, seed uint64) {
	for g := (generator{rand.New(rand.NewPCG(seed, 2))}); ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		m.mu.Lock()
		s := m.store
		m.mu.Unlock()
		mint, maxt := g.timeRange()
		if _, _, err := read(s, mint, maxt, g.matchers()...); err != nil && !errors.Is(err, ErrClosed) {
			m.Errorf("concurrent read: %v", err)
		}
		_, _ = s.Costs(ctx, 3)
	}
}

// seeds returns how many seeds to run: n, or $DEXOR_SEEDS for a long run.
func seeds(n uint64) uint64 {
	if more, err := strconv.ParseUint(os.Getenv("DEXOR_SEEDS"), 10, 64); err == nil {
		return more
	}
	return n
}

func TestModel(t *testing.T) {
	for seed := range seeds(12) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			m := &machine{T: t, generator: generator{rand.New(rand.NewPCG(seed, 1))}, fs: simfs.New(), clock: newFakeTime(), model: contents{}}
			if seed%2 == 1 {
				m.policy = retention.Policy{Age: 32 * 24 * time.Hour, Rules: []retention.Rule{
					{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: 36 * time.Hour},
					{Matchers: []*labels.Matcher{equal("__name__", "cpu")}, Age: retention.Forever},
				}}
			}
			m.open()
			ctx, cancel := context.WithCancel(t.Context())
			var readers sync.WaitGroup
			defer readers.Wait()
			defer cancel()
			readers.Go(func() { m.readConcurrently(ctx, seed) })
			for range 80 {
				m.step()
				m.query()
			}
			require.NoError(t, m.store.Compact(ctx))
			requireContents(t, m.model, m.store)
			require.Empty(t, m.store.Verify(ctx, noProgress))
			var stored, visible int
			for _, b := range m.store.Stats().Blocks {
				stored += int(b.Samples)
			}
			for _, series := range m.model {
				visible += len(series)
			}
			require.Equal(t, visible, stored, "nothing overwritten, deleted or expired is left on disk")
		})
	}
}

// TestAgainstPrometheus gives both stores the same floats, out of order and over several blocks.
func TestAgainstPrometheus(t *testing.T) {
	g, ctx := generator{rand.New(rand.NewPCG(1, 3))}, t.Context()
	options := tsdb.DefaultOptions()
	options.OutOfOrderTimeWindow, options.RetentionDuration = 100*day, 0
	peer, err := tsdb.Open(t.TempDir(), nil, nil, options, nil)
	require.NoError(t, err)
	defer peer.Close()
	ours := mustOpen(t, testDir, newFakeTime().options(simfs.New()))
	for round := range 40 {
		var samples []sample
		for range 5 {
			series, start := g.series(), epoch-hour+15_000*g.Int64N(500)
			for i := range g.Int64N(100) {
				// Prometheus keeps the first of two writes, so both get the same value.
				at := start + 15_000*i
				samples = append(samples, sample{series: series, t: at, v: float64(at%9973) / 8})
			}
		}
		require.NoError(t, errors.Join(write(ours, samples...), write(peer, samples...)))
		if round%10 == 4 {
			require.NoError(t, errors.Join(ours.Flush(ctx), peer.CompactOOOHead(ctx)))
		}
	}
	for range 300 {
		matchers := g.matchers()
		mint, maxt := g.timeRange()
		want, _, err := read(peer, max(mint, 0), min(maxt, epoch+day), matchers...)
		require.NoError(t, err)
		got, _, err := read(ours, mint, maxt, matchers...)
		require.NoError(t, err)
		require.NoError(t, want.diff(got), matchers)

		var answers [2][]string
		for i, db := range []storage.Queryable{peer, ours} {
			q, err := db.Querier(0, epoch+day)
			require.NoError(t, err)
			names, _, namesErr := q.LabelNames(ctx, nil, matchers...)
			values, _, valuesErr := q.LabelValues(ctx, "pod", nil, matchers...)
			require.NoError(t, errors.Join(namesErr, valuesErr, q.Close()))
			answers[i] = slices.Concat(names, []string{"and"}, values)
		}
		require.Equal(t, answers[0], answers[1], matchers)
	}
}

// TestConcurrentWritersSeeTheirWrites runs the real background loops.
func TestConcurrentWritersSeeTheirWrites(t *testing.T) {
	fs := simfs.New()
	s := mustOpen(t, testDir, Options{FS: fs, Settings: Settings{FlushBytes: 20_000}})
	models := make([]contents, 6)
	var writers sync.WaitGroup
	for w := range models {
		models[w] = contents{}
		writers.Go(func() {
			name := fmt.Sprint("writer", w)
			for round := range int64(120) {
				samples := ramp(metric(name, "round", fmt.Sprint(round/10)), epoch+round*20, 1, 30, float64(round))
				for write(s, samples...) != nil { // the head is over its limit
					time.Sleep(time.Millisecond)
				}
				models[w].add(samples...)
				got, _, err := read(s, math.MinInt64, math.MaxInt64, equal("__name__", name))
				if err = errors.Join(err, models[w].diff(got)); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	require.NotEmpty(t, s.Stats().Blocks, "the head is flushed by memory")
	all := contents{}
	for _, model := range models {
		maps.Copy(all, model)
	}
	requireContents(t, all, mustOpen(t, testDir, Options{FS: fs.Crash(rand.New(rand.NewPCG(1, 1)), 0.5, 0.5), Manual: true}))
}
