package codec_test

import (
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// paperSets has the paper's bits a value, or 0 for sets with empty cells,
// which the paper treats differently.
var paperSets = map[string]float64{
	"Wind-Speed": 0, "PM10-dust": 0, "IR-bio-temp": 0, "Air-pressure": 0,
	"City-temp": 11.33, "Dew-point-temp": 13.22, "Stocks-USA": 9.71, "Stocks-UK": 11.59, "Stocks-DE": 12.22,
	"Bird-migration": 19.47, "Basel-wind": 30.67, "Basel-temp": 29.25, "Bitcoin-price": 25.89, "Air-sensor": 52.28,
	"Food-price": 12.38, "electric_vehicle_charging": 14.13, "SSD-bench": 13.27, "Blockchain-tr": 15.00,
	"City-lat": 24.76, "City-lon": 26.53, "POI-lat": 57.86, "POI-lon": 58.70,
}

func loadPaperSet(tb testing.TB, name string) (values []float64) {
	tb.Helper()
	text, err := os.ReadFile(realdata.Path(tb, "paper", name+".csv"))
	require.NoError(tb, err)
	for _, line := range strings.Fields(string(text))[1:] {
		if _, cell, _ := strings.Cut(line, ","); strings.Trim(cell, `"`) != "" {
			v, err := strconv.ParseFloat(cell, 64)
			require.NoError(tb, err)
			values = append(values, v)
		}
	}
	return values
}

func TestPaperSets(t *testing.T) {
	var streamLogs, batchLogs float64
	for name, paper := range paperSets {
		values := loadPaperSet(t, name)
		stream := float64(streamRoundTrip(t, values, codec.StreamOptions{})) / float64(len(values))
		var batch float64
		for part := range slices.Chunk(values, 8192) {
			batch += float64(8*len(batchRoundTrip(t, part, codec.Guides{}))) / float64(len(values))
		}
		t.Logf("%-26s paper %5.2f  stream %5.2f  batch %5.2f", name, paper, stream, batch)
		if paper != 0 {
			require.InEpsilon(t, paper, stream, 0.01, name)
		}
		streamLogs, batchLogs = streamLogs+math.Log(stream), batchLogs+math.Log(batch)
	}
	stream, batch := math.Exp(streamLogs/float64(len(paperSets))), math.Exp(batchLogs/float64(len(paperSets)))
	t.Logf("geometric mean: stream %.2f, batch %.2f", stream, batch)
	require.LessOrEqual(t, stream, 18.0)
	require.LessOrEqual(t, batch, 11.8)
}

func BenchmarkCodecs(b *testing.B) {
	values := loadPaperSet(b, "City-temp")[:8192]
	var e codec.Encoder
	var stream, batch []byte
	decoded := make([]float64, len(values))
	for _, bench := range []struct {
		name string
		run  func()
	}{
		{"stream/encode", func() {
			e.Reset()
			for _, v := range values {
				e.Append(v)
			}
			stream = e.AppendTo(stream[:0])
		}},
		{"stream/decode", func() {
			d := codec.NewDecoder(stream, codec.StreamOptions{})
			for i := range decoded {
				decoded[i], _ = d.Next()
			}
		}},
		{"batch/encode", func() { batch = codec.AppendFloats(batch[:0], values, codec.Guides{}) }},
		{"batch/decode", func() { _ = codec.DecodeFloats(decoded, batch, codec.Guides{}) }},
	} {
		bench.run()
		b.Run(bench.name, func(b *testing.B) {
			for b.Loop() {
				bench.run()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(values)), "ns/value")
		})
	}
}
