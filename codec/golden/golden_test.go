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
