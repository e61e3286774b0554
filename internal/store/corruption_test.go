package store

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// closedStore returns a disk with every kind of file.
func closedStore(t *testing.T) (*simfs.FS, contents) {
	t.Helper()
	s := &scenario{fs: simfs.New(), allowed: []contents{{}}}
	for _, step := range []scenarioStep{openStep, writeStep("a", epoch, 1), flushStep, writeStep("b", epoch+hour, 2), writeStep("c", epoch+2*hour, 3), closeStep} {
		require.NoError(t, s.run(step))
	}
	return s.fs, s.allowed[0]
}

func filesOf(t *testing.T, fs vfs.FS, dir, kind string) (paths []string) {
	t.Helper()
	names, err := fs.List(dir)
	require.NoError(t, err)
	for _, name := range names {
		if strings.HasSuffix(name, kind) {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

func flip(fs *simfs.FS, path string, bit int) {
	fs.Edit(path, func(b []byte) []byte { b[bit/8] ^= 1 << (bit % 8); return b })
}

func noProgress(int64, int64) {}

func TestFlippedBitInAnyByteOfAnyFile(t *testing.T) {
	t.Parallel()
	intact, want := closedStore(t)
	paths := filesOf(t, intact, testDir, "")
	require.Len(t, paths, 4)
	for _, path := range paths {
		stored, err := vfs.ReadFile(intact, path)
		require.NoError(t, err)
		for at := range stored {
			fs := intact.Kill()
			flip(fs, path, 8*at+at%8)
			s := mustOpen(t, testDir, newFakeTime().options(fs))
			got, warnings, err := readAll(s)
			if complaint := errors.Join(append(warnings, err)...); complaint == nil {
				require.NoError(t, want.diff(got), "%s, byte %d", path, at)
			} else {
				require.ErrorContains(t, complaint, filepath.Base(path))
				right := got.filter(func(s sample) bool { return want[s.series.String()][s.t].value() == s.value() })
				require.NoError(t, got.diff(right), "never a wrong value")
			}
			// A bad seal holds no data, and is repaired like a torn write.
			if isSeal := strings.HasSuffix(path, manifest.KindSegment) && at >= len(stored)-12; !isSeal {
				require.ErrorContains(t, errors.Join(s.Verify(t.Context(), noProgress)...), path, "byte %d", at)
				require.Equal(t, []string{filepath.Base(path)}, s.catalog.Damage.Kept())
			}
			require.NoError(t, s.Close())
		}
	}
}

func TestTornLogTailIsRepaired(t *testing.T) {
	fs, model := simfs.New(), contents{}
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	mustWrite(t, s, model, ramp(metric("a"), epoch, 1000, 10, 0)...)
	path := filesOf(t, fs, testDir, manifest.KindSegment)[0]
	acknowledged := s.writePath.segment.Size()
	require.NoError(t, write(s, ramp(metric("torn"), epoch, 1000, 10, 0)...))
	for size := acknowledged; size < s.writePath.segment.Size(); size++ {
		torn, model := fs.Kill(), model.clone()
		torn.Edit(path, func(b []byte) []byte { return b[:size] })
		repaired := mustOpen(t, testDir, newFakeTime().options(torn))
		mustWrite(t, repaired, model, ramp(metric("later"), epoch, 1000, 3, 0)...)
		again := mustOpen(t, testDir, newFakeTime().options(torn.Kill()))
		requireContents(t, model, again)
		require.Empty(t, again.Damage())
	}
}

func TestDamageInTheMiddleOfTheLogCostsOneRecord(t *testing.T) {
	for lost := range 5 {
		fs, model := simfs.New(), contents{}
		s := mustOpen(t, testDir, newFakeTime().options(fs))
		var ends []int64
		for record := range 6 {
			samples := ramp(metric("a"), epoch+int64(record)*hour, 1000, 5, 0)
			require.NoError(t, write(s, samples...))
			if ends = append(ends, s.writePath.segment.Size()); record != lost {
				model.add(samples...)
			}
		}
		fs = fs.Kill()
		path := filesOf(t, fs, testDir, manifest.KindSegment)[0]
		flip(fs, path, 8*int(ends[lost]-3))
		options := newFakeTime().options(fs)
		registry := prometheus.NewRegistry()
		options.Registerer = registry
		s = mustOpen(t, testDir, options)
		require.NoError(t, testutil.GatherAndCompare(registry, strings.NewReader(
			"# HELP dexor_damaged_files Damaged files, found since the start or set aside earlier.\n# TYPE dexor_damaged_files gauge\ndexor_damaged_files 1\n"), "dexor_damaged_files"))

		// The warning outlives the log and the process, and concerns only that time.
		require.NoError(t, errors.Join(s.Compact(t.Context()), s.Close()))
		s = mustOpen(t, testDir, newFakeTime().options(fs))
		got, warnings, err := readAll(s)
		require.NoError(t, errors.Join(err, model.diff(got)))
		require.ErrorContains(t, errors.Join(warnings...), filepath.Base(path))
		_, warnings, _ = read(s, epoch+int64(lost)*hour, epoch+int64(lost)*hour)
		require.Len(t, warnings, 1)
		_, warnings, _ = read(s, epoch+7*hour, math.MaxInt64)
		require.Empty(t, warnings)

		require.NoError(t, fs.Remove(filepath.Join(testDir, catalog.DamagedDir, filepath.Base(path))), "it was kept")
		requireContents(t, model, s)
	}
}

func noise(rng *rand.Rand, series labels.Labels, from int64, n int) []sample {
	samples := ramp(series, from, 1000, n, 0)
	for i := range samples {
		samples[i].v = rng.Float64()
	}
	return samples
}

func TestDamagedBlockLeavesTheRestInService(t *testing.T) {
	fs, model, rng := simfs.New(), contents{}, rand.New(rand.NewPCG(1, 1))
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	for i := range 20 {
		mustWrite(t, s, model, noise(rng, metric(fmt.Sprint("m", 10+i)), epoch, 500)...)
	}
	require.NoError(t, s.Flush(t.Context()))
	path := filesOf(t, fs, testDir, manifest.KindBlock)[0]
	flip(fs, path, 8*30_000)
	for i := range int64(3) {
		mustWrite(t, s, model, ramp(metric("later"), epoch+(1+i)*hour, 1000, 10, 0)...)
		require.NoError(t, s.Flush(t.Context()))
	}
	require.ErrorContains(t, s.Compact(t.Context()), path)
	require.Len(t, s.Stats().Blocks, 2, "the intact blocks are merged all the same")
	require.NoError(t, s.Compact(t.Context()))

	var failed []string
	for _, series := range model {
		name := slices.Collect(maps.Values(series))[0].series.Get("__name__")
		got, _, err := read(s, math.MinInt64, math.MaxInt64, equal("__name__", name))
		if err != nil {
			require.ErrorContains(t, err, path)
			failed = append(failed, name)
		} else {
			require.NoError(t, model.filter(selects(math.MinInt64, math.MaxInt64, equal("__name__", name))).diff(got))
		}
	}
	require.NotEmpty(t, failed)
	require.LessOrEqual(t, len(failed), 3, "only the series in that page")

	require.NoError(t, s.Salvage(t.Context()))
	got, warnings, err := readAll(s)
	require.NoError(t, err)
	require.ErrorContains(t, errors.Join(warnings...), filepath.Base(path))
	require.NoError(t, model.without(func(s sample) bool { return slices.Contains(failed, s.series.Get("__name__")) }).diff(got))
	require.Equal(t, []string{filepath.Base(path)}, s.catalog.Damage.Kept())
}

func TestLookUpsReadOnlyTheIndex(t *testing.T) {
	fs, rng := simfs.New(), rand.New(rand.NewPCG(1, 1))
	s := mustOpen(t, testDir, newFakeTime().options(fs))
	require.NoError(t, errors.Join(write(s, noise(rng, metric("a", "job", "api"), epoch, 5000)...), s.Flush(t.Context())))
	fs.Edit(filesOf(t, fs, testDir, manifest.KindBlock)[0], func(b []byte) []byte { clear(b[:len(b)-4096-len(b)%4096]); return b })
	q, err := s.Querier(epoch+10, epoch+hour)
	require.NoError(t, err)
	defer q.Close()
	values, _, err := q.LabelValues(t.Context(), "job", nil, equal("__name__", "a"))
	require.NoError(t, err)
	require.Equal(t, []string{"api"}, values)
	set := q.Select(t.Context(), true, nil, equal("job", "api"))
	require.True(t, set.Next())
	require.Empty(t, s.Damage())
	it := set.At().Iterator(nil)
	require.Zero(t, it.Next())
	require.ErrorContains(t, it.Err(), "damaged")
}

func TestNewerFormatIsRefused(t *testing.T) {
	for _, format := range []*wire.Format{&manifest.Format, &block.Format, &wal.Format, &annex.Format} {
		format.Version++
		fs, _ := closedStore(t)
		format.Version--
		before := filesOf(t, fs, testDir, "")
		_, err := Open(t.Context(), testDir, newFakeTime().options(fs))
		require.ErrorContains(t, err, "run a newer dexor-adapter", format.Magic)
		require.Equal(t, before, filesOf(t, fs, testDir, ""))
	}
}

func TestMissingFiles(t *testing.T) {
	fs, _ := closedStore(t)
	path := filesOf(t, fs, testDir, manifest.KindBlock)[0]
	withoutBlock := fs.Kill()
	require.NoError(t, withoutBlock.Remove(path))
	_, _, err := readAll(mustOpen(t, testDir, newFakeTime().options(withoutBlock)))
	require.ErrorContains(t, err, path)

	require.NoError(t, fs.Remove(filepath.Join(testDir, manifest.FileName)))
	_, err = Open(t.Context(), testDir, newFakeTime().options(fs))
	require.ErrorContains(t, err, "manifest is missing")
	require.Contains(t, filesOf(t, fs, testDir, ""), path, "it must not be taken for a leftover")
}

func TestDirectoryIsLocked(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir, Options{})
	_, err := Open(t.Context(), dir, Options{})
	require.ErrorContains(t, err, "in use by another")
	require.NoError(t, s.Close())
	require.ErrorIs(t, write(s, ramp(metric("a"), 0, 1, 1, 0)...), ErrClosed)
	mustOpen(t, dir, Options{})
}

func TestReadOnlyChangesNothing(t *testing.T) {
	fs, want := closedStore(t)
	fs.Edit(filesOf(t, fs, testDir, manifest.KindSegment)[0], func(b []byte) []byte { return b[:len(b)-5] })
	fs.SetHook(func(op simfs.Op) simfs.Verdict { t.Errorf("unexpected %v", op); return simfs.Fail })
	options := newFakeTime().options(fs)
	options.ReadOnly = true
	s := mustOpen(t, testDir, options)
	requireContents(t, want, s)
	require.Error(t, write(s, ramp(metric("a"), 0, 1, 1, 0)...))
	require.NoError(t, s.Close())
}
