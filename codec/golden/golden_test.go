// Package golden checks that encodings written by earlier releases, and on
// other CPUs, decode to the same bits. It has few dependencies, so that it is
// quick to build for another architecture and run under an emulator.
package golden

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

// column is a record of the files that the codec's TestWriteGoldenFile makes.
type column struct {
	Values, Base                  []uint64
	Times                         []int64
	Stream, Samples, Floats, Ints []byte
}

func floatsOf(patterns []uint64) (values []float64) {
	for _, pattern := range patterns {
		values = append(values, math.Float64frombits(pattern))
	}
	return values
}

func (c *column) holds(values []float64) bool {
	return slices.EqualFunc(c.Values, values, func(pattern uint64, v float64) bool { return pattern == math.Float64bits(v) })
}

func (c *column) check() (err error) {
	n, guides := len(c.Values), codec.Guides{Times: c.Times, Base: floatsOf(c.Base)}
	batch, again, stream, samples := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n)
	times, sampleTimes := make([]int64, n), make([]int64, n)
	for i, d := 0, codec.NewDecoder(c.Stream, codec.StreamOptions{}); i < n && err == nil; i++ {
		stream[i], err = d.Next()
	}
	err = errors.Join(err,
		codec.DecodeFloats(batch, c.Floats, guides),
		codec.DecodeFloats(again, codec.AppendFloats(nil, floatsOf(c.Values), guides), guides),
		codec.DecodeInts(times, c.Ints, codec.Guides{}),
		codec.DecodeSamples(make([]int64, n), sampleTimes, samples, c.Samples))
	same := c.holds(batch) && c.holds(again) && c.holds(stream) && c.holds(samples) && slices.Equal(times, c.Times) && slices.Equal(sampleTimes, c.Times)
	if err == nil && !same {
		err = errors.New("it decodes to other bits")
	}
	return err
}

func load(path string) (columns []column, _ error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	err = json.NewDecoder(text).Decode(&columns)
	return columns, err
}

func TestGoldenFiles(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.json.gz")
	checked := 0
	for _, path := range paths {
		columns, err := load(path)
		if err != nil {
			t.Fatal(err)
		}
		for i := range columns {
			if err := columns[i].check(); err != nil {
				t.Errorf("%s, column %d: %v", path, i, err)
			}
		}
		checked += len(columns)
	}
	if checked == 0 {
		t.Fatal("found no golden columns")
	}
}

// FuzzOldForms damages the columns of the second release, as no encoder writes
// its prefix code any more. No decoder may panic or hang.
func FuzzOldForms(f *testing.F) {
	columns, err := load("testdata/v2.json.gz")
	if err != nil {
		f.Fatal(err)
	}
	for i, c := range columns {
		f.Add(c.Floats, uint8(i))
		f.Add(c.Ints, uint8(i))
	}
	f.Fuzz(func(_ *testing.T, stored []byte, i uint8) {
		c := &columns[int(i)%len(columns)]
		guides := codec.Guides{Times: c.Times, Base: floatsOf(c.Base)}
		_ = codec.DecodeFloats(make([]float64, len(c.Values)), stored, guides)
		_ = codec.DecodeInts(make([]int64, len(c.Values)), stored, guides)
	})
}
