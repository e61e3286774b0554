package store

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

var (
	checkpointPath = filepath.Join(testDir, checkpointName)
	// checkpointStep is a clean stop that takes any log for a large one.
	checkpointStep = methodStep("close", func(s *Store, _ context.Context) error {
		s.writePath.checkpointFrom = 1
		return s.Close()
	})
	// runningCheckpointStep is what the flush loop does once the log is long enough.
	runningCheckpointStep = methodStep("checkpoint", func(s *Store, ctx context.Context) error {
		s.writePath.checkpointFrom = 1
		return s.flushIfDue(ctx)
	})
	upToCheckpoint = []scenarioStep{openStep, writeStep("a", epoch, 1), flushStep, writeStep("a", epoch-5000, 2), writeStep("b", epoch, 3), checkpointStep}
)

func scenarioAfter(t *testing.T, steps ...scenarioStep) *scenario {
	t.Helper()
	s := &scenario{fs: simfs.New(), allowed: []contents{{}}}
	for _, step := range steps {
		require.NoError(t, s.run(step))
	}
	return s
}

func TestCheckpointGivesWhatTheLogWould(t *testing.T) {
	s := scenarioAfter(t, upToCheckpoint...)
	withLog, withCheckpoint := s.fs.Kill(), s.fs.Kill()
	require.NoError(t, withLog.Remove(checkpointPath))
	for _, path := range filesOf(t, withCheckpoint, testDir, manifest.KindSegment) {
		withCheckpoint.Edit(path, func(b []byte) []byte { return make([]byte, len(b)) }) // so a replay would show
	}
	replayed, loaded := mustOpen(t, testDir, newFakeTime().options(withLog)), mustOpen(t, testDir, newFakeTime().options(withCheckpoint))
	requireContents(t, s.allowed[0], loaded)
	want := replayed.Stats()
	want.Head.Bytes = loaded.Stats().Head.Bytes // a replay cannot tell which series were new
	require.Equal(t, want, loaded.Stats())
	require.Equal(t, replayed.writePath.headAge(), loaded.writePath.headAge())
	require.Equal(t, replayed.writePath.lastSample.Load(), loaded.writePath.lastSample.Load())

	require.NoError(t, loaded.Flush(t.Context()))
	require.Empty(t, filesOf(t, withCheckpoint, testDir, manifest.KindSegment))
	require.Empty(t, filesOf(t, withCheckpoint, testDir, checkpointName))
	flushed := mustOpen(t, testDir, newFakeTime().options(withCheckpoint.Kill()))
	requireContents(t, s.allowed[0], flushed)
	for _, name := range []string{"a", "b", "other"} {
		matchers := []*labels.Matcher{equal("__name__", name)}
		want, err := replayed.Annex().Select(math.MinInt64, math.MaxInt64, matchers)
		require.NoError(t, err)
		require.NotEmpty(t, want)
		got, err := flushed.Annex().Select(math.MinInt64, math.MaxInt64, matchers)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestStartAfterAKillReplaysOnlyTheLogSinceTheCheckpoint(t *testing.T) {
	s := scenarioAfter(t, openStep, writeStep("a", epoch, 1), writeStep("b", epoch, 2), writeStep("a", epoch, 3), runningCheckpointStep)
	segment := filesOf(t, s.fs, testDir, manifest.KindSegment)[0]
	covered, err := vfs.ReadFile(s.fs, segment)
	require.NoError(t, err)
	for _, step := range []scenarioStep{writeStep("a", epoch, 4), writeStep("c", epoch, 5)} {
		require.NoError(t, s.run(step))
	}
	killed := s.fs.Kill()
	require.Len(t, filesOf(t, killed, testDir, manifest.KindSegment), 1, "a new segment would spell out all series again")

	shorter := s.fs.Kill()
	shorter.Edit(segment, func(b []byte) []byte { return b[:len(covered)-1] })
	mustOpen(t, testDir, newFakeTime().options(shorter))
	require.Empty(t, filesOf(t, shorter, testDir, checkpointName))

	killed.Edit(segment, func(b []byte) []byte { clear(b[wire.HeaderSize:len(covered)]); return b }) // so a replay would show
	for range 2 {
		requireContents(t, s.allowed[0], mustOpen(t, testDir, newFakeTime().options(killed)))
		killed = killed.Kill()
	}
}

func TestTornOrDamagedCheckpointLeavesItToTheLog(t *testing.T) {
	t.Parallel()
	s := scenarioAfter(t, upToCheckpoint...)
	stored, err := vfs.ReadFile(s.fs, checkpointPath)
	require.NoError(t, err)
	for at := range stored {
		fs := s.fs.Kill()
		if at%4 == 0 {
			fs.Edit(checkpointPath, func(b []byte) []byte { return b[:at] })
		} else {
			flip(fs, checkpointPath, 8*at+at%8)
		}
		require.NoError(t, s.check(fs), "byte %d", at)
	}
}

func TestCheckpointDamagedWhileInUseFailsReadsAndFlushesUntilARestart(t *testing.T) {
	dir, clock, model := t.TempDir(), newFakeTime(), contents{}
	s := mustOpen(t, dir, clock.options(vfs.Disk{}))
	mustWrite(t, s, model, ramp(metric("a"), epoch, 1000, 10, 0)...)
	s.writePath.saveCheckpoint(0)
	mustWrite(t, s, model, ramp(metric("a"), epoch+10_000, 1000, 10, 0)...)
	requireContents(t, model, s)

	require.NoError(t, os.Truncate(filepath.Join(dir, checkpointName), 20))
	require.ErrorContains(t, s.Flush(t.Context()), "restart the adapter")
	require.NoError(t, s.Close())
	requireContents(t, model, mustOpen(t, dir, clock.options(vfs.Disk{})))
}

func TestCheckpointOfAnotherLogIsNotUsed(t *testing.T) {
	for _, later := range []scenarioStep{writeStep("c", epoch, 4), deleteStep("b", math.MinInt64, math.MaxInt64)} {
		s := scenarioAfter(t, upToCheckpoint...)
		stale, err := vfs.ReadFile(s.fs, checkpointPath)
		require.NoError(t, err)
		for _, step := range []scenarioStep{openStep, later, writeStep("d", epoch, 5), checkpointStep} {
			require.NoError(t, s.run(step))
		}
		s.fs.Edit(checkpointPath, func([]byte) []byte { return stale })
		require.NoError(t, s.check(s.fs))
	}
}

func TestPowerCutAroundCheckpoints(t *testing.T) {
	t.Parallel()
	s, rng := scenarioAfter(t, upToCheckpoint[:len(upToCheckpoint)-1]...), rand.New(rand.NewPCG(1, 1))
	touched := 0
	s.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		if strings.HasPrefix(op.Path, checkpointPath) {
			touched++
		}
		require.NoError(t, s.cutPower(s.fs, rng), "before %v", op)
		require.NoError(t, s.cutDuringRecovery(s.fs.Kill(), rng), "before %v", op)
		return simfs.Proceed
	})
	for _, step := range []scenarioStep{checkpointStep, openStep, writeStep("a", epoch, 4), runningCheckpointStep, writeStep("b", epoch, 5), checkpointStep, openStep, flushStep} {
		require.NoError(t, s.run(step))
	}
	require.Greater(t, touched, 10)
}

func TestNoCheckpointWhereItWouldLackSamplesOrDelayTheStop(t *testing.T) {
	for name, trouble := range map[string]func(s *Store, fs *simfs.FS, clock *fakeTime){
		"a flush is unfinished": func(s *Store, _ *simfs.FS, _ *fakeTime) { s.flusher.freeze() },
		"a write has failed":    func(s *Store, _ *simfs.FS, _ *fakeTime) { s.writePath.unsure.Store(true) },
		"the disk fails": func(_ *Store, fs *simfs.FS, _ *fakeTime) {
			fs.SetHook(func(op simfs.Op) simfs.Verdict {
				if op.Path == checkpointPath+vfs.TempSuffix && op.Kind == "write" {
					return simfs.Fail
				}
				return simfs.Proceed
			})
		},
		"the disk is slow": func(_ *Store, fs *simfs.FS, clock *fakeTime) {
			fs.SetHook(func(simfs.Op) simfs.Verdict {
				clock.pass(time.Second.Milliseconds())
				return simfs.Proceed
			})
		},
	} {
		fs, clock, model := simfs.New(), newFakeTime(), contents{}
		s := mustOpen(t, testDir, clock.options(fs))
		s.writePath.checkpointFrom = 1
		mustWrite(t, s, model, ramp(metric("a"), epoch, 1000, 10, 0)...)
		trouble(s, fs, clock)
		mustWrite(t, s, model, ramp(metric("b"), epoch, 1000, 10, 0)...)
		require.NoError(t, s.Close(), name)
		require.Empty(t, filesOf(t, fs, testDir, checkpointName), name)
		requireContents(t, model, mustOpen(t, testDir, clock.options(fs.Kill())))
	}
}
