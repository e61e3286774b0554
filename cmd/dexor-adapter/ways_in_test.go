package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/labels"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/server"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	floodLimit, floodSize = 20, 30
	// The failover timeout is below every interval here. Above it, a pair's live
	// samples depend on their order of arrival, which an import does not have.
	waysConfig = `
web: {listen_address: "127.0.0.1:0"}
otlp: {translation_strategy: NoTranslation}
ha: {replica_label: __replica__, failover_timeout: 10s}
limits: {max_labels: 6, max_label_bytes: 200, max_series_by: {label: job, each: 1000, overrides: {flood: %d}}}
relabel_configs:
  - {source_labels: [__name__], regex: 'junk_.*', action: drop}
  - {source_labels: [__name__], regex: 'old_(.*)', target_label: __name__, replacement: 'new_$1'}
  - {source_labels: [instance], regex: '(.*):\d+', target_label: host}
  - {regex: 'instance|pod|extra_.*', action: labeldrop}
storage: {path: %q}
`
)

// traffic is what two replicas send, one after the other.
type traffic struct {
	requests [2][]realdata.Series
	// names are those of the series that must be stored, apart from the flood.
	names []string
}

// drawScrapes returns a counter with outages, of which no two are near each other.
func drawScrapes(rng *rand.Rand, interval int64, behind float64) (s realdata.Series) {
	const first = 1_700_000_000_000
	offset := rng.Int64N(interval)
	for i := int64(0); i < 100; i++ {
		if i%10 == 5 && rng.IntN(3) == 0 {
			i += 1 + rng.Int64N(4)
		}
		at := first + offset + i*interval
		s.Times, s.Values = append(s.Times, at), append(s.Values, float64(at-first)/1000-behind)
	}
	return s
}

func drawTraffic(rng *rand.Rand) (all traffic) {
	for i := range 24 {
		interval, isPair := []int64{15_000, 30_000, 60_000}[rng.IntN(3)], rng.IntN(3) > 0
		kind := []string{"plain", "old", "junk", "mended", "wide", "long"}[i%6]
		for r, replica := range []string{"a", "b"} {
			b := labels.NewBuilder(labels.FromStrings("__name__", fmt.Sprint(kind, "_", i), "job", "shop", "instance", "h:80", "pod", replica))
			switch kind {
			case "mended":
				b.Set("extra_1", "x").Set("extra_2", "x").Set("extra_3", "x").Set("extra_4", "x")
			case "wide":
				b.Set("w1", "x").Set("w2", "x").Set("w3", "x").Set("w4", "x")
			case "long":
				b.Set("text", string(bytes.Repeat([]byte("x"), 200)))
			}
			if isPair {
				b.Set("__replica__", replica)
			} else if r > 0 {
				continue
			}
			s := drawScrapes(rng, interval, float64(r)/2)
			s.Labels = b.Labels()
			all.requests[r] = append(all.requests[r], s)
		}
		if name, stored := map[string]string{"plain": "plain", "old": "new", "mended": "mended"}[kind]; stored {
			all.names = append(all.names, fmt.Sprint(name, "_", i))
		}
	}
	for i := range floodSize {
		all.requests[0] = append(all.requests[0], realdata.Series{Labels: labels.FromStrings("__name__", "flood", "job", "flood", "n", fmt.Sprint(i)), Times: []int64{1_700_000_000_000}, Values: []float64{1}})
	}
	future := time.Now().Add(2 * time.Hour).UnixMilli()
	all.requests[1] = append(all.requests[1], realdata.Series{Labels: labels.FromStrings("__name__", "future", "job", "shop"), Times: []int64{future}, Values: []float64{1}})
	return all
}

// serveWhile runs a server for as long as work takes.
func serveWhile(t *testing.T, configFile string, work func(url string)) {
	ctx, stop := context.WithCancel(t.Context())
	address, stopped := make(chan string, 1), make(chan error, 1)
	go func() {
		defer close(address)
		stopped <- server.Run(ctx, server.Options{
			Load: func() (*config.Config, error) {
				return config.Load(configFile, func(c *config.Config) { c.FitMemory(0) })
			},
			Log: io.Discard, Listening: func(at string) { address <- at },
		})
	}()
	defer func() {
		stop()
		require.NoError(t, <-stopped)
	}()
	listening, ok := <-address
	require.True(t, ok)
	url := "http://" + listening
	require.Eventually(t, func() bool {
		_, err := client.Get(ctx, url+"/-/ready")
		return err == nil
	}, time.Minute, 5*time.Millisecond)
	work(url)
}

func requireRefusal(t *testing.T, err error) {
	refused, ok := errors.AsType[*client.StatusError](err)
	require.True(t, ok, err)
	require.Equal(t, http.StatusBadRequest, refused.Status, err)
}

func sendVersion1(t *testing.T, url string, series []realdata.Series) {
	var request client.Request
	for _, s := range series {
		request.Add(serieskey.Append(nil, s.Labels), s.Times, s.Values)
	}
	requireRefusal(t, client.Send(t.Context(), url, request.Take()))
}

func sendVersion2(t *testing.T, url string, series []realdata.Series) {
	symbols := writev2.NewSymbolTable()
	var request writev2.Request
	for _, s := range series {
		for i, at := range s.Times { // a sample at a time, as Prometheus does
			request.Timeseries = append(request.Timeseries, writev2.TimeSeries{LabelsRefs: symbols.SymbolizeLabels(s.Labels, nil), Samples: []writev2.Sample{{Timestamp: at, Value: s.Values[i]}}})
		}
	}
	request.Symbols = symbols.Symbols()
	message, err := request.Marshal()
	require.NoError(t, err)
	header := http.Header{"Content-Type": {"application/x-protobuf;proto=io.prometheus.write.v2.Request"}}
	_, err = client.Do(t.Context(), http.MethodPost, url+"/api/v1/write", header, snappy.Encode(nil, message))
	requireRefusal(t, err)
}

func sendOTLP(t *testing.T, url string, series []realdata.Series) {
	request := pmetric.NewMetrics()
	metrics := request.ResourceMetrics().AppendEmpty().ScopeMetrics().AppendEmpty().Metrics()
	for _, s := range series {
		metric := metrics.AppendEmpty()
		metric.SetName(s.Labels.Get("__name__"))
		points := metric.SetEmptyGauge().DataPoints()
		for i, at := range s.Times {
			point := points.AppendEmpty()
			point.SetTimestamp(pcommon.NewTimestampFromTime(time.UnixMilli(at)))
			point.SetDoubleValue(s.Values[i])
			labels.NewBuilder(s.Labels).Del("__name__").Range(func(l labels.Label) { point.Attributes().PutStr(l.Name, l.Value) })
		}
	}
	message, err := new(pmetric.ProtoMarshaler).MarshalMetrics(request)
	require.NoError(t, err)
	answer, err := client.Do(t.Context(), http.MethodPost, url+otlp.Path, http.Header{"Content-Type": {"application/x-protobuf"}}, message)
	require.NoError(t, err)
	require.Contains(t, string(answer), "limits.max_")
}

// sendAsOlderImport leaves out what the store refuses, as that has no way to report it.
func sendAsOlderImport(t *testing.T, url string, series []realdata.Series) {
	series = slices.DeleteFunc(slices.Clone(series), func(s realdata.Series) bool {
		return s.Labels.Has("w1") || s.Labels.Has("text") || s.Labels.Get("__name__") == "future"
	})
	slices.SortFunc(series, func(a, b realdata.Series) int { return labels.Compare(a.Labels, b.Labels) })
	var stream bytes.Buffer
	w := transfer.NewWriter(&stream, transfer.Header{MinTime: 1_700_000_000_000, MaxTime: 1_700_010_000_000})
	for _, s := range series {
		require.NoError(t, w.Series(serieskey.Append(nil, s.Labels)))
		require.NoError(t, w.Samples(&chunk.Samples{Type: chunkenc.ValFloat, Times: s.Times, Floats: s.Values}))
	}
	require.NoError(t, w.Close())
	_, err := client.Do(t.Context(), http.MethodPost, url+transfer.SamplesPath, nil, stream.Bytes())
	require.NoError(t, err)
}

func importLines(t *testing.T, series []realdata.Series, target ...string) {
	var text bytes.Buffer
	for _, s := range series {
		require.NoError(t, json.NewEncoder(&text).Encode(struct {
			Metric     labels.Labels `json:"metric"`
			Values     []float64     `json:"values"`
			Timestamps []int64       `json:"timestamps"`
		}{s.Labels, s.Values, s.Times}))
	}
	_, stderr := invoke(t, 1, slices.Concat([]string{"import", "--resume-dir", t.TempDir()}, target, []string{file(t, text.String())})...)
	require.Contains(t, stderr, "limits.max_")
}

// storedBy returns what a new store has after fill, and apart from that the number of the flood's series.
func storedBy(t *testing.T, fill func(configFile string)) (_ []realdata.Series, flood int) {
	dir := filepath.Join(t.TempDir(), "data")
	fill(file(t, fmt.Sprintf(waysConfig, floodLimit, dir)))
	db, err := store.Open(t.Context(), dir, store.Options{ReadOnly: true, Manual: true})
	require.NoError(t, err)
	defer db.Close()
	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	all, err := realdata.Collect(q.Select(t.Context(), true, nil))
	require.NoError(t, err)
	rest := slices.DeleteFunc(all, func(s realdata.Series) bool { return s.Labels.Get("job") == "flood" })
	return rest, len(all) - len(rest)
}

func TestEveryWayInGivesTheSameStore(t *testing.T) {
	for seed := range uint64(4) {
		sent := drawTraffic(rand.New(rand.NewPCG(seed, 22)))
		both := slices.Concat(sent.requests[0], sent.requests[1])
		served := func(send func(*testing.T, string, []realdata.Series), requests ...[]realdata.Series) func(string) {
			return func(configFile string) {
				serveWhile(t, configFile, func(url string) {
					for _, series := range requests {
						send(t, url, series)
					}
				})
			}
		}
		importOnline := func(t *testing.T, url string, series []realdata.Series) { importLines(t, series, "--url", url) }

		want, flood := storedBy(t, served(sendVersion1, sent.requests[:]...))
		require.Equal(t, floodLimit, flood)
		requireOneCopyOfEach(t, sent.names, want)
		// The series limits bound memory, of which an import takes none.
		for name, way := range map[string]struct {
			fill  func(configFile string)
			flood int
		}{
			"remote write 2.0":     {served(sendVersion2, sent.requests[:]...), floodLimit},
			"OTLP":                 {served(sendOTLP, sent.requests[:]...), floodLimit},
			"import --url":         {served(importOnline, both), floodSize},
			"two imports":          {served(importOnline, sent.requests[:]...), floodSize},
			"an older import":      {served(sendAsOlderImport, both), floodSize},
			"import while stopped": {func(configFile string) { importLines(t, both, "--config.file", configFile) }, floodSize},
		} {
			got, flood := storedBy(t, way.fill)
			require.Equal(t, want, got, "seed %d: %s", seed, name)
			require.Equal(t, way.flood, flood, "seed %d: %s", seed, name)
		}
	}
}

func requireOneCopyOfEach(t *testing.T, names []string, stored []realdata.Series) {
	require.Len(t, stored, len(names))
	for i, name := range slices.Sorted(slices.Values(names)) {
		s := stored[i]
		require.Equal(t, labels.FromStrings("__name__", name, "host", "h", "job", "shop"), s.Labels)
		require.True(t, slices.IsSorted(s.Values), name)
		require.InDelta(t, 85, len(s.Times), 16, name)
	}
}
