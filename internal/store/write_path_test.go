package store

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// loneWritePath returns a writePath that has replayed the log on fs, with no store or flusher around it.
func loneWritePath(t *testing.T, fs *simfs.FS, settings Settings) *writePath {
	t.Helper()
	options := newFakeTime().options(fs).withDefaults()
	require.NoError(t, vfs.MakeDirs(fs, testDir))
	dir := &catalog.Dir{FS: fs, Root: testDir, Logger: options.Logger}
	needs := writePathNeeds{
		dir: dir, annex: annex.New(options.Annex), tasks: task.NewMetrics(), settings: new(atomic.Pointer[Settings]),
		catalog: catalog.New(catalog.Options{Dir: dir, Damage: catalog.NewDamageLog(dir), Now: options.Now}, &manifest.Manifest{}),
		now:     options.Now, uptime: options.Uptime, wantFlush: task.NewSignal(), flushesItself: true,
	}
	needs.settings.Store(new(settings.withDefaults()))
	none := func() int64 { return 0 }
	needs.room = &room.Account{Catalog: needs.catalog, MinFree: none, LogBytes: none}
	var segments []string
	for _, path := range filesOf(t, fs, testDir, manifest.KindSegment) {
		segments = append(segments, filepath.Base(path))
	}
	dir.SkipTo(uint64(len(segments) + 1))
	w := newWritePath(needs)
	require.NoError(t, w.replay(t.Context(), segments))
	return w
}

var keyOfA = index.AppendKey(nil, metric("a"))

// valuesAt returns a request of one series, with a sample each millisecond from a time on.
func valuesAt(w *writePath, from int64, values ...float64) *request {
	r := &request{done: make(chan error, 1)}
	r.batch.Reset(w.catalog.Current().NewestHead().Index)
	series := r.batch.AddSeries(keyOfA)
	for i, v := range values {
		r.batch.AddFloat(series, 0, from+int64(i), v)
	}
	return r
}

func valuesIn(t *testing.T, w *writePath) (values []float64) {
	t.Helper()
	it := chunk.NewIterator(w.catalog.Current().NewestHead().Samples(t.Context(), 0, math.MinInt64, math.MaxInt64), nil)
	for it.Next() != 0 {
		_, v := it.At()
		values = append(values, v)
	}
	require.NoError(t, it.Err())
	return values
}

func TestGroupTakesOneSyncAndReplaysInItsOrder(t *testing.T) {
	fs := simfs.New()
	w := loneWritePath(t, fs, Settings{})
	require.NoError(t, w.write(valuesAt(w, epoch-1, 1, 1, 1)))
	syncs := 0
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" {
			syncs++
		}
		return simfs.Proceed
	})
	require.NoError(t, w.writeGroup([]*request{valuesAt(w, epoch, 2, 2), valuesAt(w, epoch+1, 3)}))
	require.Equal(t, 1, syncs)
	for _, w := range []*writePath{w, loneWritePath(t, fs.Crash(rand.New(rand.NewPCG(1, 1)), 0, 0), Settings{})} {
		require.Equal(t, []float64{1, 2, 3}, valuesIn(t, w))
		require.Equal(t, map[int64]bool{manifest.PartitionOf(epoch - 1): true, manifest.PartitionOf(epoch): true}, w.partitions)
	}
}

func TestFailedSyncShowsNothingAndTheNextWriteTakesANewSegment(t *testing.T) {
	fs := simfs.New()
	w := loneWritePath(t, fs, Settings{})
	require.NoError(t, w.write(valuesAt(w, epoch, 1)))
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" {
			return simfs.Fail
		}
		return simfs.Proceed
	})
	require.ErrorContains(t, w.write(valuesAt(w, epoch+1, 2)), "the write-ahead log failed")
	require.True(t, w.unsure.Load())
	fs.SetHook(nil)
	require.NoError(t, w.write(valuesAt(w, epoch+2, 3)))
	require.Len(t, w.segments, 2)
	require.Equal(t, []float64{1, 3}, valuesIn(t, w))
	require.Equal(t, []float64{1, 3}, valuesIn(t, loneWritePath(t, fs.Kill(), Settings{})))
}

func TestFullHeadAsksForAFlushAndThenRefuses(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for name, value := range map[string]func() float64{"by its memory": rng.Float64, "by its log": func() float64 { return 1 }} {
		w := loneWritePath(t, simfs.New(), Settings{FlushBytes: 4096})
		var err error
		var writes, askedAt int64
		for ; err == nil; writes++ {
			require.Less(t, writes, int64(10_000), name)
			err = w.write(valuesAt(w, epoch+8*writes, value(), value(), value(), value(), value(), value(), value(), value()))
			if len(w.wantFlush) == 0 {
				askedAt = writes
			}
		}
		require.ErrorContains(t, err, "storage.flush_size", name)
		require.InEpsilon(t, writes/headOverrun, askedAt, 0.2, name)
		require.Len(t, valuesIn(t, w), 8*int(writes-1), name)
	}
}

func TestReplayedHeadIsAsOldAsItsFirstSampleButNotYetDue(t *testing.T) {
	for sampleAge, want := range map[int64]time.Duration{-hour: 0, hour: time.Hour, day: DefaultFlushAge * 9 / 10} {
		fs := simfs.New()
		w := loneWritePath(t, fs, Settings{})
		require.NoError(t, w.write(valuesAt(w, w.now().UnixMilli()-sampleAge, 1)))
		require.Equal(t, want, loneWritePath(t, fs.Kill(), Settings{}).headAge())
	}
}
