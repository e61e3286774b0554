package realdata

import (
	"context"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/histenc"
)

// NativeHistograms is the set that has histograms among its floats.
var NativeHistograms = Set{"native-histograms", 0.40}

// Dir returns the directory of a set's blocks.
func (s Set) Dir() string {
	if s == NativeHistograms {
		return filepath.Join(Root(), s.Name)
	}
	return filepath.Join(Root(), "prometheus", s.Name)
}

// Mixed is a series with samples of any type, in batches of one type each.
type Mixed struct {
	Labels  labels.Labels
	Batches []chunk.Samples
}

// MustLoadMixed returns all samples of a set, or skips the test.
func MustLoadMixed(tb testing.TB, set Set) []Mixed {
	tb.Helper()
	relative, err := filepath.Rel(Root(), set.Dir())
	if err != nil {
		tb.Fatal(err)
	}
	series, err := LoadMixed(Path(tb, relative))
	if err != nil {
		tb.Fatal(err)
	}
	return series
}

// LoadMixed is like Load, for samples of any type.
func LoadMixed(dir string) (all []Mixed, _ error) {
	err := query(dir, func(q storage.Querier) (err error) {
		all, err = CollectMixed(q.Select(context.Background(), true, nil, Everything))
		return err
	})
	return all, err
}

// CollectMixed reads all samples of a series set.
func CollectMixed(set storage.SeriesSet) (all []Mixed, _ error) {
	for set.Next() {
		batches, err := Batches(set.At().Iterator(nil))
		if err != nil {
			return nil, err
		}
		all = append(all, Mixed{set.At().Labels().Copy(), batches})
	}
	return all, set.Err()
}

// Batches reads an iterator to its end.
func Batches(it chunkenc.Iterator) (batches []chunk.Samples, _ error) {
	for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
		if len(batches) == 0 || batches[len(batches)-1].Type != typ {
			batches = append(batches, chunk.Samples{Type: typ})
		}
		batch := &batches[len(batches)-1]
		batch.Times = append(batch.Times, it.AtT())
		switch typ {
		case chunkenc.ValHistogram:
			_, h := it.AtHistogram(nil)
			batch.Histograms = append(batch.Histograms, h.Copy())
		case chunkenc.ValFloatHistogram:
			_, h := it.AtFloatHistogram(nil)
			batch.FloatHistograms = append(batch.FloatHistograms, h.Copy())
		default:
			_, v := it.At()
			batch.Floats = append(batch.Floats, v)
		}
	}
	return batches, it.Err()
}

// DiffMixed is like Diff. It leaves out counter reset hints other than "gauge",
// which depend on where a store cuts its chunks.
func DiffMixed(want, got []Mixed) error {
	if len(want) != len(got) {
		return fmt.Errorf("want %d series, got %d", len(want), len(got))
	}
	for i, w := range want {
		wanted, found := describe(w.Batches), describe(got[i].Batches)
		if !labels.Equal(w.Labels, got[i].Labels) || len(wanted) != len(found) {
			return fmt.Errorf("series %d: want %s with %d samples, got %s with %d", i, w.Labels, len(wanted), got[i].Labels, len(found))
		}
		for j := range wanted {
			if wanted[j] != found[j] {
				return fmt.Errorf("%s, sample %d: want %x, got %x", w.Labels, j, wanted[j], found[j])
			}
		}
	}
	return nil
}

// describe returns every bit of each sample.
func describe(batches []chunk.Samples) (samples []string) {
	for _, batch := range batches {
		for i, t := range batch.Times {
			var flat histenc.Flat
			switch batch.Type {
			case chunkenc.ValHistogram:
				flat = histenc.Flatten(nil, batch.Histograms[i], nil)
			case chunkenc.ValFloatHistogram:
				flat = histenc.Flatten(nil, nil, batch.FloatHistograms[i])
			default:
				flat.Sum = batch.Floats[i]
			}
			if flat.Hint != histogram.GaugeType {
				flat.Hint = histogram.UnknownCounterReset
			}
			samples = append(samples, string(histenc.Append(binary.AppendVarint([]byte{byte(batch.Type)}, t), &flat)))
		}
	}
	return samples
}
