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

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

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
