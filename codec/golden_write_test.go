package codec_test

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

var newGolden = flag.String("new-golden", "", "write a golden file of this name, such as v2, into golden/testdata")

func patternsOf(values []float64) (patterns []uint64) {
	for _, v := range values {
		patterns = append(patterns, math.Float64bits(v))
	}
	return patterns
}

func TestWriteGoldenFile(t *testing.T) {
	if *newGolden == "" {
		t.Skip("only for making test data; see docs/development.md")
	}
	type goldenColumn struct {
		Values, Base                  []uint64
		Times                         []int64
		Stream, Samples, Floats, Ints []byte
	}
	var columns []goldenColumn
	rng := rand.New(rand.NewPCG(10, 10))
	for i := range 200 {
		n := []int{5, 40, 100, 160}[i%4]
		if i%7 == 0 { // long enough for interleaved states, and with each length of a last round
			n += 300 + i%5
		}
		values, g := guided(rng, n)
		isCoarse := i%3 > 0
		if isCoarse {
			values, g = coarseColumn(rng, n)
		}
		if g.Times == nil { // a regular scrape with jitter
			for j := range n {
				g.Times = append(g.Times, int64(15_000*j+rng.IntN(40)))
			}
		}
		var samples codec.SampleEncoder
		for j, v := range values {
			samples.Append(int64(j/30), g.Times[j], v)
		}
		floats := codec.AppendFloats(nil, values, g)
		if isCoarse {
			floats = codec.AppendCoarseFloats(nil, values, g, testInterval)
		}
		columns = append(columns, goldenColumn{
			patternsOf(values), patternsOf(g.Base), g.Times, encodeStream(values, codec.StreamOptions{}).AppendTo(nil),
			samples.AppendTo(nil), floats, codec.AppendInts(nil, g.Times, codec.Guides{}),
		})
	}
	file, err := os.OpenFile(filepath.Join("golden", "testdata", *newGolden+".json.gz"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	require.NoError(t, err)
	text := gzip.NewWriter(file)
	require.NoError(t, errors.Join(json.NewEncoder(text).Encode(columns), text.Close(), file.Close()))
}
