package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// machine runs random operations on a store and on its model.
type machine struct {
	*testing.T
	generator
	oracle
	fs       *simfs.FS
	bucket   *faultyBucket // or nil
	foreign  map[string][]byte
	backups  *simbucket.Bucket // nil before the first
	clock    *fakeTime
	settings Settings
	last     []sample
	// log is what the store has said since the last operation.
	log     syncBuffer
	history []string
	// troubled is odd during a slip, when reads may fail.
	troubled atomic.Int64

	mu    sync.Mutex // guards the pointer, for readers
	store *Store
}

// callTimeout fails a seed in which a call does not end.
const callTimeout = 5 * time.Minute

// Context is that of every call.
func (m *machine) Context() context.Context {
	ctx, cancel := context.WithTimeout(m.T.Context(), callTimeout)
	m.Cleanup(cancel)
	return ctx
}

func (m *machine) now() int64 { return m.clock.wall.Load() }

func (m *machine) options(fs *simfs.FS) Options {
	options := m.clock.options(fs)
	if m.bucket != nil {
		options = m.bucket.node(m.clock, fs)
	}
	m.settings.Retention = m.keeping.policy()
	options.Settings, options.CacheBytes, options.Logger = m.settings, 200_000, log.NewLogfmtLogger(&m.log)
	return options
}

func (m *machine) openWith(options Options) {
	s := mustOpen(m, testDir, options)
	s.writePath.checkpointFrom = 500
	m.mu.Lock()
	defer m.mu.Unlock()
	m.store = s
}

func (m *machine) open() { m.openWith(m.options(m.fs)) }

func (m *machine) ok(err error) {
	m.Helper()
	require.NoError(m, err, "after %v", m.history)
}

var operations = map[string]func(*machine){
	"write":    (*machine).write,
	"resend":   func(m *machine) { m.send(m.last) },
	"import":   (*machine).importSome,
	"fill":     (*machine).fillGaps,
	"busy":     (*machine).compactWhileBusy,
	"rest":     (*machine).rest,
	"tidy":     func(m *machine) { m.ok(m.store.CompactWithinGraces(m.Context())) },
	"flush":    func(m *machine) { m.ok(m.store.Flush(m.Context())) },
	"maintain": func(m *machine) { m.ok(m.store.Maintain(m.Context())) },
	"merge":    func(m *machine) { m.ok(m.store.Merge(m.Context())) },
	"compact":  (*machine).compact,
	"clean":    (*machine).clean,
	"delete":   (*machine).delete,
	"wait":     (*machine).wait,
	"snapshot": (*machine).snapshot,
	"reopen":   (*machine).reopen,
	"crash":    (*machine).crash,
}

func (m *machine) do(name string, operation func(*machine)) {
	m.history = append(m.history, name)
	operation(m)
	m.followCuts()
	m.expire(m.now())
}

func (m *machine) doOneOf(names ...string) {
	name := pick(m.generator, names...)
	m.do(name, operations[name])
}

func (m *machine) step() {
	if m.IntN(7) == 0 {
		m.slip()
		return
	}
	if m.IntN(25) == 0 {
		m.do("backup", (*machine).backUpAndCheck)
		return
	}
	m.doOneOf("write", "write", "write", "write", "write", "resend", "flush", "flush", "maintain", "merge", "compact", "delete", "clean", "wait", "wait", "snapshot", "reopen", "crash",
		"import", "import", "fill", "busy", "rest", "tidy")
}

func (m *machine) write() {
	m.last = m.request()
	m.send(m.last)
}

func (m *machine) send(samples []sample) {
	mustWrite(m, m.store, m.stored, stamped(samples, m.now())...)
}

func (m *machine) compact() {
	m.ok(m.store.Compact(m.Context()))
	m.endGraces()
}

func (m *machine) clean() {
	m.ok(m.store.CleanTombstones(m.Context()))
	require.Zero(m, m.store.Stats().Tombstones)
	m.endGraces()
}

func (m *machine) delete() {
	matchers := m.matchers()
	mint, maxt := m.timeRange()
	m.ok(m.store.Delete(m.Context(), mint, maxt, matchers...))
	m.stored = m.stored.without(selects(mint, maxt, matchers...))
}

func (m *machine) wait() {
	m.clock.pass(m.Int64N(12 * hour))
	m.catchUp()
}

// catchUp lets the store notice the time.
func (m *machine) catchUp() {
	m.ok(m.store.Maintain(m.Context()))
	m.ok(m.store.catalog.Edit(func(*manifest.Manifest) {})) // so that a crash does not turn retention back
	m.followCuts()
	m.expire(m.now())
	m.requireNotices()
}

func (m *machine) snapshot() {
	dir := fmt.Sprintf("%s/snapshots/%d", testDir, len(m.history))
	m.ok(m.store.Snapshot(m.Context(), dir, true))
	options := m.options(m.fs.Crash(m.Rand, 0, 0))
	options.ReadOnly = m.bucket != nil
	m.requireVisible(mustOpen(m, dir, options))
}

func (m *machine) requireVisible(s *Store) {
	got, _, err := readAll(s)
	m.ok(err)
	m.ok(m.visible(m.now()).diff(got))
}

func (m *machine) reopen() {
	m.ok(m.store.Close())
	m.open()
}

func (m *machine) crash() {
	m.fs = m.fs.Crash(m.Rand, 0.5, 0.5)
	m.open()
}

// labelSets returns the label names of some series, and their values of one label.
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
	visible := m.visible(m.now())
	want := visible.filter(selects(mint, maxt, matchers...))
	got, _, err := read(m.store, mint, maxt, matchers...)
	m.ok(err)
	require.NoError(m, want.diff(got), "%v from %d to %d after %v", matchers, mint, maxt, m.history)

	q, err := m.store.Querier(mint, maxt)
	m.ok(err)
	defer q.Close()
	label := pick(m.generator, "job", "pod", "__name__")
	names, _, err := q.LabelNames(m.Context(), nil, matchers...)
	m.ok(err)
	values, _, err := q.LabelValues(m.Context(), label, nil, matchers...)
	m.ok(err)
	wantNames, wantValues := labelSets(want, label)
	require.Subset(m, names, wantNames)
	require.Subset(m, values, wantValues)

	// Look-ups go by first and last times, so only a gap can make them name more: one
	// over the range, or one that a delete has made and that is not cleaned yet. With
	// no end to the range, these bounds are the same.
	if m.store.Stats().Tombstones == 0 {
		mostNames, mostValues := labelSets(visible.filter(selects(mint, math.MaxInt64, matchers...)), label)
		require.Subset(m, mostNames, names, "%v from %d to %d after %v", matchers, mint, maxt, m.history)
		require.Subset(m, mostValues, values, "%v from %d to %d after %v", matchers, mint, maxt, m.history)
	}
}

// readConcurrently checks what holds at any moment: reads work and are in order.
func (m *machine) readConcurrently(ctx context.Context, seed uint64) {
	for g := (generator{rand.New(rand.NewPCG(seed, 2))}); ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		troubled := m.troubled.Load()
		m.mu.Lock()
		s := m.store
		m.mu.Unlock()
		mint, maxt := g.timeRange()
		_, _, err := read(s, mint, maxt, g.matchers()...)
		calm := troubled%2 == 0 && troubled == m.troubled.Load()
		if err != nil && calm && !errors.Is(err, ErrClosed) {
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

func newMachine(t *testing.T, seed uint64) *machine {
	m := &machine{
		T: t, generator: generator{rand.New(rand.NewPCG(seed, 1))}, fs: simfs.New(), clock: newFakeTime(), foreign: map[string][]byte{},
		oracle:   oracle{stored: contents{}, keeping: keepings[seed%5%4], graces: map[keeping]int64{}},
		settings: Settings{FlushBytes: 40_000, Grace: grace, LocalAge: week},
	}
	if seed/2%2 == 1 {
		m.bucket, m.settings.KeptIndexBytes = newFaultyBucket(), 20_000
	}
	if seed%3 == 0 {
		m.settings.MaxBlockBytes, m.settings.MaxAgeSamples = 6000, 3000
		m.settings.MaxSplitBytes = []int64{0, 1, 10_000}[seed/3%3] // in one job, a block a job, and between
	}
	m.open()
	return m
}

func TestModel(t *testing.T) {
	for seed := range seeds(15) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			m := newMachine(t, seed)
			ctx, cancel := context.WithCancel(t.Context())
			var readers sync.WaitGroup
			defer readers.Wait()
			defer cancel()
			readers.Go(func() { m.readConcurrently(ctx, seed) })
			for range 80 {
				m.step()
				m.query()
			}
			m.doOneOf("compact")
			m.requireVisible(m.store)
			require.Empty(t, m.store.Verify(ctx, noProgress))
			var visible int64
			for _, series := range m.stored {
				visible += int64(len(series))
			}
			// What earlier rules have aged is not merged with later writes of its time.
			if len(ageing.Spans(m.store.Stats().Blocks)) == 0 {
				require.Equal(t, visible, storedSamples(m.store), "nothing overwritten, deleted or expired is left on disk")
			}
			for name, contents := range m.foreign {
				require.Equal(t, contents, m.bucket.Objects()[name], "%s is not the store's to touch", name)
			}
		})
	}
}
