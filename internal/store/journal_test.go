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
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// loneJournal returns a journal that has replayed the log on fs, with no store or flusher around it.
func loneJournal(t *testing.T, fs *simfs.FS, settings Settings) *journal {
	t.Helper()
	options := newFakeTime().options(fs).withDefaults()
	require.NoError(t, vfs.MakeDirs(fs, testDir))
	dir := &catalog.Dir{FS: fs, Root: testDir, Logger: options.Logger}
	needs := journalNeeds{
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
	j := newJournal(needs)
	require.NoError(t, j.replay(t.Context(), segments))
	return j
}

var journalKey = index.AppendKey(nil, metric("a"))

// valuesAt returns a request of one series, with a sample each millisecond from a time on.
func valuesAt(j *journal, from int64, values ...float64) *request {
	r := &request{done: make(chan error, 1)}
	r.batch.Reset(j.catalog.Current().NewestHead().Index)
	series := r.batch.AddSeries(journalKey)
	for i, v := range values {
		r.batch.AddFloat(series, 0, from+int64(i), v)
	}
	return r
}

func valuesIn(t *testing.T, j *journal) (values []float64) {
	t.Helper()
	it := chunk.NewIterator(j.catalog.Current().NewestHead().Samples(t.Context(), 0, math.MinInt64, math.MaxInt64), nil)
	for it.Next() != 0 {
		_, v := it.At()
		values = append(values, v)
	}
	require.NoError(t, it.Err())
	return values
}

func TestGroupTakesOneSyncAndReplaysInItsOrder(t *testing.T) {
	fs := simfs.New()
	j := loneJournal(t, fs, Settings{})
	require.NoError(t, j.write(valuesAt(j, epoch-1, 1, 1, 1)))
	syncs := 0
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" {
			syncs++
		}
		return simfs.Proceed
	})
	require.NoError(t, j.writeGroup([]*request{valuesAt(j, epoch, 2, 2), valuesAt(j, epoch+1, 3)}))
	require.Equal(t, 1, syncs)
	for _, j := range []*journal{j, loneJournal(t, fs.Crash(rand.New(rand.NewPCG(1, 1)), 0, 0), Settings{})} {
		require.Equal(t, []float64{1, 2, 3}, valuesIn(t, j))
		require.Equal(t, map[int64]bool{compact.PartitionOf(epoch - 1): true, compact.PartitionOf(epoch): true}, j.partitions)
	}
}

func TestFailedSyncShowsNothingAndTheNextWriteTakesANewSegment(t *testing.T) {
	fs := simfs.New()
	j := loneJournal(t, fs, Settings{})
	require.NoError(t, j.write(valuesAt(j, epoch, 1)))
	fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if op.Kind == "sync" {
			return simfs.Fail
		}
		return simfs.Proceed
	})
	require.ErrorContains(t, j.write(valuesAt(j, epoch+1, 2)), "the write-ahead log failed")
	require.True(t, j.unsure.Load())
	fs.SetHook(nil)
	require.NoError(t, j.write(valuesAt(j, epoch+2, 3)))
	require.Len(t, j.segments, 2)
	require.Equal(t, []float64{1, 3}, valuesIn(t, j))
	require.Equal(t, []float64{1, 3}, valuesIn(t, loneJournal(t, fs.Kill(), Settings{})))
}

func TestFullHeadAsksForAFlushAndThenRefuses(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for name, value := range map[string]func() float64{"by its memory": rng.Float64, "by its log": func() float64 { return 1 }} {
		j := loneJournal(t, simfs.New(), Settings{FlushBytes: 4096})
		var err error
		var writes, askedAt int64
		for ; err == nil; writes++ {
			require.Less(t, writes, int64(10_000), name)
			err = j.write(valuesAt(j, epoch+8*writes, value(), value(), value(), value(), value(), value(), value(), value()))
			if len(j.wantFlush) == 0 {
				askedAt = writes
			}
		}
		require.ErrorContains(t, err, "storage.flush_size", name)
		require.InEpsilon(t, writes/headOverrun, askedAt, 0.2, name)
		require.Len(t, valuesIn(t, j), 8*int(writes-1), name)
	}
}

func TestReplayedHeadIsAsOldAsItsFirstSampleButNotYetDue(t *testing.T) {
	for sampleAge, want := range map[int64]time.Duration{-hour: 0, hour: time.Hour, day: DefaultFlushAge * 9 / 10} {
		fs := simfs.New()
		j := loneJournal(t, fs, Settings{})
		require.NoError(t, j.write(valuesAt(j, j.now().UnixMilli()-sampleAge, 1)))
		require.Equal(t, want, loneJournal(t, fs.Kill(), Settings{}).headAge())
	}
}
