package store

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// released returns the files of one kind in the released store.
func released(f *testing.F, pattern string) (files [][]byte) {
	f.Helper()
	paths, _ := filepath.Glob(filepath.Join("testdata/store-v1", pattern))
	require.NotEmpty(f, paths)
	for _, path := range paths {
		contents, err := vfs.ReadFile(vfs.Disk{}, path)
		require.NoError(f, err)
		files = append(files, contents)
	}
	return files
}

// FuzzLog opens a store whose log is the input, or has it as a record with valid checksums.
func FuzzLog(f *testing.F) {
	s := &scenario{fs: simfs.New(), allowed: []contents{{}}}
	require.NoError(f, errors.Join(s.run(openStep), s.run(writeStep("a", epoch, 1))))
	f.Add(bytes.Clone(s.store.writePath.raw), true)
	histograms := []sample{{series: metric("h"), st: 1, t: 2, h: tsdbutil.GenerateTestHistogram(1)}, {series: metric("h"), t: 3, fh: tsdbutil.GenerateTestFloatHistogram(1)}}
	require.NoError(f, write(s.store, histograms...))
	f.Add(bytes.Clone(s.store.writePath.raw), true)
	name := s.store.writePath.segments[0]
	segment, err := vfs.ReadFile(s.fs, s.store.dir.Path(name))
	require.NoError(f, err)
	f.Add(segment, false)
	f.Fuzz(func(t *testing.T, data []byte, asRecord bool) {
		fs, path := s.fs.Kill(), filepath.Join(testDir, name)
		if fs.Edit(path, func([]byte) []byte { return bytes.Clone(data) }); asRecord {
			segment, err := wal.Create(fs, path)
			require.NoError(t, err)
			require.NoError(t, segment.Append(snappy.Encode(nil, data)))
		}
		db, err := Open(t.Context(), testDir, newFakeTime().options(fs))
		if err != nil {
			require.ErrorContains(t, err, "run a newer")
			return
		}
		require.NoError(t, db.Close())
	})
}

// FuzzSmallFiles decodes the input as the body of a manifest and of an annex.
func FuzzSmallFiles(f *testing.F) {
	for _, file := range released(f, manifest.FileName) {
		f.Add(file[wire.HeaderSize : len(file)/2-4])
	}
	for _, file := range released(f, "*."+manifest.KindAnnex) {
		f.Add(file[wire.HeaderSize : len(file)-4])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = manifest.Decode("file", body)
		if m, err := manifest.Decode("file", bytes.Repeat(manifest.Format.Seal(body), 2)); err == nil {
			again, err := manifest.Decode("file", m.Encode())
			require.NoError(t, err)
			require.Equal(t, m.Encode(), again.Encode())
		}
		if updates, err := annex.DecodeFile("file", annex.Format.Seal(body)); err == nil {
			annex.New(annex.Limits{Metadata: 2, Exemplars: 2}).Apply(&updates)
		}
	})
}
