package web

import (
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"
)

func TestStatusPage(t *testing.T) {
	f := newFixture(t, "")
	_, page := f.call(get, "/", "")
	require.Contains(t, page, f.URL+"</span>/api/v1/write")

	require.Equal(t, 400, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{series(5000, "<script>x</script>", "<b>", "y"), series(3, "")}}))
	_, page = f.call(get, "/", "")
	require.Contains(t, page, "shown after the first flush")
	require.NoError(t, f.store.Flush(t.Context()))
	_, page = f.call(get, "/", "")
	b := f.store.Stats().Blocks[0]
	for _, want := range []string{
		"5,000 samples", fmt.Sprintf(">%.3f<", float64(b.Size)/5000), fmt.Sprintf("%.1f× <small>smaller", float64(b.GorillaBytes)/float64(b.ChunkBytes)),
		`invalid_labels</span></td><td class="number">3<`, "&lt;script&gt;x", "&lt;b&gt;", `class="disk" x="0.00%" width="100.00%"`,
	} {
		require.Contains(t, page, want)
	}
	for _, unwanted := range []string{"<script>", "<b>", "prometheus.yml", "ZgotmplZ", "NaN"} {
		require.NotContains(t, page, unwanted)
	}
}

func BenchmarkStatusPageAtAMillionSeries(b *testing.B) {
	f := newFixture(b, "")
	for metric := range 1000 {
		appender := f.store.AppenderV2(b.Context())
		for pod := range 1000 {
			_, err := appender.Append(0, labels.FromStrings("__name__", fmt.Sprint("m", metric), "pod", fmt.Sprint(metric%100, "-", pod)), 0, firstSample, 1, nil, nil, storage.AOptions{})
			require.NoError(b, err)
		}
		require.NoError(b, appender.Commit())
	}
	require.NoError(b, f.store.Flush(b.Context()))
	for b.Loop() {
		_, page := f.call(get, "/", "")
		require.Contains(b, page, "1,000,000")
	}
}
