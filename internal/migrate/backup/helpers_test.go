package backup

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const (
	dataDir = "/data"
	day     = 24 * time.Hour
)

// fixture is a store on a simulated disk, and a simulated bucket for its backups.
type fixture struct {
	*testing.T
	fs      *simfs.FS
	db      *store.Store
	objects *simbucket.Bucket
	now     time.Time
	written int64

	mu       sync.Mutex // guards warnings
	warnings []string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, fs: simfs.New(), objects: simbucket.New(), now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
	f.db = f.open(f.fs)
	return f
}

func storeOptions(fs vfs.FS) store.Options {
	return store.Options{FS: fs, Manual: true, Annex: annex.Limits{Metadata: 10, Exemplars: 10}}
}

func (f *fixture) open(fs vfs.FS) *store.Store {
	f.Helper()
	db, err := store.Open(f.Context(), dataDir, storeOptions(fs))
	require.NoError(f, err)
	f.Cleanup(func() { _ = db.Close() })
	return db
}

// write adds so many samples of noise to a series.
func (f *fixture) write(name string, samples int) {
	app, random := f.db.Appender(f.Context()), rand.New(rand.NewPCG(uint64(f.written), 1))
	series := labels.FromStrings("__name__", name)
	for range samples {
		f.written++
		if _, err := app.Append(0, series, 1_700_000_000_000+f.written*1000, random.NormFloat64()); err != nil {
			f.Fatal(err)
		}
	}
	require.NoError(f, app.Commit())
}

func (f *fixture) reach() Reach {
	return Reach{Lease: 30 * time.Millisecond, Warn: func(message string) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.warnings = append(f.warnings, message)
	}}
}

// place returns that of a new process.
func (f *fixture) place() *Place { return InBucket("dest", f.objects.Connect, f.reach()) }

func (f *fixture) takeWarnings() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer func() { f.warnings = nil }()
	return strings.Join(f.warnings, "\n")
}

// try makes a backup a day after the last.
func (f *fixture) try(node Node, options Options) (Result, error) {
	f.now = f.now.Add(day)
	options.Now = func() time.Time { return f.now }
	return f.place().BackUp(f.Context(), node, options)
}

func (f *fixture) backUp(options Options) Result {
	f.Helper()
	result, err := f.try(Local(f.db), options)
	require.NoError(f, err)
	return result
}

// whole returns the numbers of the backups that pass a verification.
func (f *fixture) whole() (numbers []int) {
	f.Helper()
	all, err := f.place().Verify(f.Context())
	require.NoError(f, err)
	for _, b := range all {
		if b.Fault == nil {
			numbers = append(numbers, int(b.Number))
		}
	}
	return numbers
}

func (f *fixture) latest() *Backup {
	f.Helper()
	b, err := f.place().Choose(f.Context(), time.Time{})
	require.NoError(f, err)
	return b
}

// restored opens the latest backup on a new disk.
func (f *fixture) restored() *store.Store {
	f.Helper()
	fs := simfs.New()
	_, err := f.place().Restore(f.Context(), f.latest(), fs, dataDir)
	require.NoError(f, err)
	return f.open(fs)
}

// contents has, for each series, its samples' count and a hash of their times and floats.
func (f *fixture) contents(db *store.Store) map[string]string {
	f.Helper()
	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(f, err)
	defer q.Close()
	found, set := map[string]string{}, q.Select(context.Background(), true, nil)
	for set.Next() {
		var count, hash uint64
		it := set.At().Iterator(nil)
		for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
			t, v := it.AtT(), 0.0
			if kind == chunkenc.ValFloat {
				_, v = it.At()
			}
			count, hash = count+1, (hash*31+uint64(t))*31+math.Float64bits(v)
		}
		require.NoError(f, it.Err())
		found[set.At().Labels().String()] = fmt.Sprint(count, " ", hash)
	}
	require.NoError(f, set.Err())
	return found
}

func (f *fixture) requireLatestIsTheStore() {
	f.Helper()
	require.Equal(f, f.contents(f.db), f.contents(f.restored()))
}

func blocksOf(b *Backup) (blocks []File) {
	for _, file := range b.Files {
		if strings.HasSuffix(file.Name, ".block") {
			blocks = append(blocks, file)
		}
	}
	return blocks
}

func pathOf(file File) string { return fileFolder + file.object() }

// flip changes a bit of an object, and neither its name nor its size.
func (f *fixture) flip(path string) {
	contents := []byte(string(f.objects.Objects()[path]))
	contents[len(contents)/2] ^= 1
	f.objects.Set(path, contents)
}

// blockUploads counts those since the last call.
func (f *fixture) blockUploads() (count int) {
	for _, op := range f.objects.TakeWrites() {
		if op.Kind == "put" && strings.Contains(op.Name, ".block.") {
			count++
		}
	}
	return count
}

func (f *fixture) deleteSeries(name string) {
	require.NoError(f, f.db.Delete(f.Context(), math.MinInt64, math.MaxInt64, labels.MustNewMatcher(labels.MatchRegexp, "__name__", name)))
}
