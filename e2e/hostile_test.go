//go:build e2e

package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

type oversized struct {
	name, path, contentType, encoding string
	body                              []byte
	says                              string
}

func (o *oversized) send(ctx context.Context, address string) error {
	_, err := client.Do(ctx, http.MethodPost, "http://"+address+o.path, http.Header{"Content-Type": {o.contentType}, "Content-Encoding": {o.encoding}}, o.body)
	return err
}

// zstdOf compresses as a stream, which declares no size.
func zstdOf(t *testing.T, piece []byte, times int) []byte {
	var out bytes.Buffer
	w, err := zstd.NewWriter(&out)
	for i := 0; i < times && err == nil; i++ {
		_, err = w.Write(piece)
	}
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return out.Bytes()
}

// manySeriesFromFewSymbols is a 2.0 request of 400,000 series with 100 KB of labels each.
func manySeriesFromFewSymbols(t *testing.T) []byte {
	request := writev2.Request{Symbols: []string{"", "__name__", strings.Repeat("x", 100_000), "a", "b"}}
	const side = 632
	for i := range side {
		request.Symbols = append(request.Symbols, fmt.Sprint(i))
		for j := range side {
			request.Timeseries = append(request.Timeseries, writev2.TimeSeries{
				LabelsRefs: []uint32{1, 2, 3, uint32(5 + i), 4, uint32(5 + j)}, Samples: []writev2.Sample{{Timestamp: 1}},
			})
		}
	}
	message, err := request.Marshal()
	require.NoError(t, err)
	return zstdOf(t, message, 1)
}

func oversizedRequests(t *testing.T) []oversized {
	const v1, v2, form = "application/x-protobuf", "application/x-protobuf;proto=io.prometheus.write.v2.Request", "application/x-www-form-urlencoded"
	gigabytes := append(binary.AppendUvarint(nil, 3<<30), 0, 0)
	pattern := strings.Repeat("(x{30}){30}", 3000)
	read, err := client.ReadBody(client.Streamed, 0, 1, &labels.Matcher{Type: labels.MatchRegexp, Name: "a", Value: pattern})
	require.NoError(t, err)
	return []oversized{
		{"write declares 3 GiB", "/write", v1, "snappy", gigabytes, "limits.max_body_size"},
		{"read declares 3 GiB", "/read", v1, "snappy", gigabytes, "unpacks to more than"},
		{"zstd of 2 GiB", "/write", v1, "zstd", zstdOf(t, make([]byte, 1<<20), 2048), "limits."},
		{"millions of empty series", "/write", v1, "snappy", snappy.Encode(nil, bytes.Repeat([]byte{0x0a, 0}, 5_000_000)), "limits."},
		{"40 GB of labels", "/write", v2, "zstd", manySeriesFromFewSymbols(t), "limits.write_memory"},
		{"regular expression in a read", "/read", v1, "snappy", read, "regular expressions"},
		{"regular expression in a query", "/api/v1/query", form, "", []byte("query=" + url.QueryEscape(`{a=~"`+pattern+`"}`)), "regular expressions"},
		{"deep query", "/api/v1/query", form, "", []byte("query=" + strings.Repeat("-", 500_000) + "1"), "too long"},
		{"huge form", "/api/v1/query", form, "", bytes.Repeat([]byte("("), 5<<20), "more than"},
	}
}

// stall sends the start of a request and no more, and returns what the server says before it hangs up.
func stall(address, start string) (string, error) {
	connection, err := net.Dial("tcp", address)
	if err != nil {
		return "", err
	}
	defer connection.Close()
	_ = connection.SetDeadline(time.Now().Add(time.Minute))
	if _, err = io.WriteString(connection, start); err != nil {
		return "", err
	}
	answer, err := io.ReadAll(connection)
	return string(answer), err
}

// writeOrdinarily sends scrapes until ctx ends, and returns them. None may fail.
func writeOrdinarily(ctx context.Context, t *testing.T, url string) []realdata.Series {
	series := make([]realdata.Series, 500)
	var request client.Request
	for scrape := int64(0); ctx.Err() == nil; scrape++ {
		for i := range series {
			s := &series[i]
			s.Labels = labels.FromStrings("__name__", "ordinary", "n", fmt.Sprintf("%03d", i))
			s.Times, s.Values = append(s.Times, 1.7e12+scrape), append(s.Values, float64(i))
			request.Add(serieskey.Append(nil, s.Labels), s.Times[scrape:], s.Values[scrape:])
		}
		if !assert.NoError(t, client.Send(context.WithoutCancel(ctx), url, request.Take())) {
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	return series
}

// queryOrdinarily asks for what writeOrdinarily sends until ctx ends. No query may fail, or wait for long.
func queryOrdinarily(ctx context.Context, t *testing.T, base string) {
	for i := 0; ctx.Err() == nil; i++ {
		path := []string{"query?query=vector(1)", "query_range?start=1700000000&end=1700000060&step=15&query=sum(ordinary)", "label/n/values?match[]=ordinary"}[i%3]
		patient, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
		_, err := client.Get(patient, base+"/api/v1/"+path)
		cancel()
		if !assert.NoError(t, err, path) {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// meanwhile runs work beside clients that must all be served, and checks what they wrote.
func meanwhile(t *testing.T, base string, work func(), clients ...func(context.Context, *testing.T, string)) {
	ctx, stop := context.WithCancel(t.Context())
	var written []realdata.Series
	var running sync.WaitGroup
	running.Go(func() { written = writeOrdinarily(ctx, t, base) })
	for _, run := range clients {
		running.Go(func() { run(ctx, t, base) })
	}
	defer running.Wait()
	defer stop()
	work()
	stop()
	running.Wait()
	for _, mode := range client.Modes {
		got, err := client.Read(t.Context(), base, mode, 0, math.MaxInt64, labels.MustNewMatcher(labels.MatchEqual, "__name__", "ordinary"))
		require.NoError(t, err)
		require.NoError(t, realdata.Diff(written, got), mode)
	}
}

// sendPatiently repeats a write while the server asks for that, as Prometheus does.
func sendPatiently(t *testing.T, base string, body []byte) {
	for tries := 0; ; tries++ {
		err := client.Send(t.Context(), base, body)
		if statusOf(err) != http.StatusServiceUnavailable || tries == 600 {
			require.NoError(t, err)
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// startCapped starts the image with 256 MiB, and returns its address and container. It must outlive the test.
func startCapped(t *testing.T) (address, id string) {
	const limit = 256 << 20
	address = peers.FreeAddress()
	id = startContainer(t, "--network=host", fmt.Sprint("--memory=", limit), fmt.Sprint("--memory-swap=", limit), "--no-healthcheck", adapterImage(t),
		"--web.enable-admin-api", "--web.listen-address="+address, "--web.health-address="+peers.FreeAddress())
	t.Cleanup(func() {
		assert.Equal(t, "true false", run(t, "docker", "inspect", "-f", "{{.State.Running}} {{.State.OOMKilled}}", id))
	})
	awaitReady(t, "http://"+address)
	require.InEpsilon(t, 0.9*limit, metric(t, "http://"+address, "go_gc_gomemlimit_bytes"), 0.001)
	return address, id
}

func TestEndlessNewSeriesUnderAMemoryCap(t *testing.T) {
	const requests, each = 120, 10_000
	address, _ := startCapped(t)
	base := "http://" + address
	var request client.Request
	for r := range requests {
		for i := range each {
			request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "churn", "id", fmt.Sprintf("%064d", r*each+i))), []int64{1.7e12}, []float64{1})
		}
		sendPatiently(t, base, request.Take())
	}
	admin(t, base, "compact")
	require.EqualValues(t, requests*each, metric(t, base, "dexor_block_samples"))
}

func TestHostileSizesUnderAMemoryCap(t *testing.T) {
	address, _ := startCapped(t)
	requests := oversizedRequests(t)
	meanwhile(t, "http://"+address, func() { sendOversized(t, address, requests) })
}

func sendOversized(t *testing.T, address string, requests []oversized) {
	base := "http://" + address
	answer, err := stall(address, "POST /write HTTP/1.1\r\nHost: x\r\nContent-Length: 8000000000\r\n\r\n")
	require.NoError(t, err)
	require.Contains(t, answer, "limits.max_body_size")
	for _, r := range requests {
		began := time.Now()
		err := r.send(t.Context(), address)
		t.Logf("%s, %d bytes, %s: %v", r.name, len(r.body), time.Since(began).Round(time.Millisecond), err)
		require.Contains(t, []int{400, 413}, statusOf(err), r.name)
		require.ErrorContains(t, err, r.says, r.name)
	}
	var slow errgroup.Group
	for range 200 {
		slow.Go(func() error { _, err := stall(address, "POST /write HTTP/1.1\r\nHo"); return err })
		slow.Go(func() error {
			answer, err := stall(address, "POST /write HTTP/1.1\r\nHost: x\r\nContent-Length: 50000000\r\n\r\nx")
			if err == nil && !strings.HasPrefix(answer, "HTTP/1.1 503") {
				err = fmt.Errorf("a stalled body was answered with %q", answer)
			}
			return err
		})
	}
	var flood errgroup.Group
	flood.SetLimit(400)
	for i := range 2000 {
		flood.Go(func() error {
			r := &requests[i%(len(requests)-1)] // the last one's client may see its connection cut instead
			if err := r.send(t.Context(), address); statusOf(err) == 0 {
				return fmt.Errorf("%s was not refused: %w", r.name, err)
			}
			return nil
		})
	}
	require.NoError(t, flood.Wait())
	// Each of these is within the limits, and all together are far beyond the memory.
	for i := range 100 {
		flood.Go(func() error {
			query := []string{`count_over_time(vector(1)[280000s:1s])`, `ordinary{n=~"` + strings.Repeat("x{1000}", 100) + `"}`}[i%2]
			_, err := client.Get(t.Context(), base+"/api/v1/query?query="+url.QueryEscape(query))
			if statusOf(err) == http.StatusServiceUnavailable {
				return nil
			}
			return err
		})
	}
	require.NoError(t, flood.Wait())
	require.NoError(t, slow.Wait())
}

// The cases below are scaled from a container of 1 GiB to that of startCapped.
const (
	wideSeries = 100_000
	pods       = 12_000
	fleetEnd   = 1_700_003_600 // seconds
)

// writeFleet writes wide, with a label of its own of 1 kB for each series, and an hour of the counters of pods.
func writeFleet(t *testing.T, base string) {
	var request client.Request
	for i := range wideSeries {
		request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "wide", "id", fmt.Sprintf("%06d%01000d", i, 0))), []int64{fleetEnd * 1000}, []float64{1})
		if i%1000 == 999 {
			sendPatiently(t, base, request.Take())
		}
	}
	for pod := range pods {
		var times []int64
		var values []float64
		for minute := range 61 {
			times, values = append(times, (fleetEnd-3600+60*int64(minute))*1000), append(values, float64(pod*minute))
		}
		request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "received_bytes_total", "pod", fmt.Sprint("pod-", pod))), times, values)
		if pod%200 == 199 {
			sendPatiently(t, base, request.Take())
		}
	}
	admin(t, base, "compact")
}

// writeLate writes one series of floats and one of wide histograms, each from its end to its start.
func writeLate(t *testing.T, base string, floats, histograms int) {
	const each = 50_000
	times, values := make([]int64, each), make([]float64, each)
	var request client.Request
	for sent := 0; sent < floats; sent += each {
		for i := range times {
			times[i] = fleetEnd*1000 - int64(sent+i)
		}
		request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "late")), times, values)
		sendPatiently(t, base, request.Take())
	}
	h := &histogram.Histogram{Schema: 8, Count: 1 << 16, PositiveSpans: []histogram.Span{{Length: 1 << 16}}, PositiveBuckets: make([]int64, 1<<16)}
	h.PositiveBuckets[0] = 1
	for i := range histograms {
		message, err := (&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{{
			Labels:     []prompb.Label{{Name: "__name__", Value: "late_histogram"}},
			Histograms: []prompb.Histogram{prompb.FromIntHistogram(fleetEnd*1000-int64(i), h)},
		}}}).Marshal()
		require.NoError(t, err)
		sendPatiently(t, base, snappy.Encode(nil, message))
	}
}

func TestCostlyRequestsUnderAMemoryCap(t *testing.T) {
	const lateFloats, lateHistograms = 6_000_000, 120
	address, id := startCapped(t)
	base := "http://" + address
	api := func(route string, form ...string) string {
		values := url.Values{"time": {fmt.Sprint(fleetEnd)}}
		for pair := range slices.Chunk(form, 2) {
			values.Add(pair[0], pair[1])
		}
		return base + "/api/v1/" + route + "?" + values.Encode()
	}
	answer := func(t *testing.T, url string) string {
		text, err := client.Get(t.Context(), url)
		require.NoError(t, err)
		return string(text)
	}
	refused := func(t *testing.T, url, setting string) {
		_, err := client.Get(t.Context(), url)
		assert.ErrorContains(t, err, "raise "+setting, "%.200s", url)
	}
	writeFleet(t, base)
	meanwhile(t, base, func() {
		t.Run("steps", func(t *testing.T) {
			refused(t, api("query", "query", `max_over_time(ordinary[1y:1ms])`), "query.max_samples")
			refused(t, api("query", "query", `max_over_time(rate(ordinary[5m])[30d:1ms])`), "query.max_samples")
			refused(t, api("query", "query", `max_over_time(max_over_time(ordinary[1s:1ms])[1y:1d])`), "query.max_samples")
			refused(t, api("query", "query", `count_values("v", vector(time()))[1d:1s]`), "limits.read_memory")
			refused(t, api("query", "query", `max_over_time(quantile_over_time(0.5, vector(time())[1d:1s])[1d:1s])`, "timeout", "1s"), "query.timeout")
		})
		t.Run("labels", func(t *testing.T) {
			var all sync.WaitGroup
			for range 2 {
				all.Go(func() { refused(t, api("query", "query", "wide"), "limits.read_memory") })
				all.Go(func() { refused(t, api("query", "query", "wide[1m]"), "limits.read_memory") })
				all.Go(func() { refused(t, api("label/id/values"), "limits.read_memory") })
			}
			defer all.Wait()
			require.Equal(t, wideSeries, strings.Count(answer(t, api("series", "match[]", "wide")), `"wide"`))
			require.Contains(t, answer(t, api("query", "query", "count(wide)")), fmt.Sprintf(`"%d"`, wideSeries))
		})
		t.Run("clients that do not read", func(t *testing.T) {
			large := api("query", "query", `{id=~"0[01].*"}`) // more than a third of the budget
			for i := range 25 {                               // more than query.max_concurrent
				url := api("series", "match[]", "wide")
				if i < 2 {
					url = large
				}
				body, err := client.Open(t.Context(), http.MethodGet, url, http.Header{"Accept-Encoding": {"identity"}}, nil)
				require.NoError(t, err)
				defer body.Close()
			}
			require.Equal(t, 20_000, strings.Count(answer(t, large), `"wide"`))
		})
		t.Run("topk", func(t *testing.T) {
			top := api("query_range", "query", `topk(10, rate(received_bytes_total[5m]))`, "start", fmt.Sprint(fleetEnd-3000), "end", fmt.Sprint(fleetEnd), "step", "15")
			text := answer(t, top)
			require.Equal(t, 10, strings.Count(text, `"pod"`))
			require.Contains(t, text, fmt.Sprintf(`"pod-%d"`, pods-10))
		})
		t.Run("deletes", func(t *testing.T) {
			for pod := range 500 {
				admin(t, base, "delete_series?match[]="+url.QueryEscape(fmt.Sprintf(`{pod="pod-%d"}`, pod)))
			}
			require.Contains(t, answer(t, api("label/__name__/values")), `["ordinary","received_bytes_total","wide"]`)
			require.Equal(t, pods-500, strings.Count(answer(t, api("label/pod/values")), `"pod-`))
		})
		t.Run("late samples", func(t *testing.T) {
			writeLate(t, base, lateFloats, lateHistograms)
			admin(t, base, "compact")
			require.Contains(t, answer(t, api("query", "query", `count_over_time(late[1d])`)), fmt.Sprintf(`"%d"`, lateFloats))
			refused(t, api("query", "query", `late[1d]`), "limits.read_memory")
			refused(t, api("query", "query", `late_histogram[1d]`), "limits.read_memory")
		})
	}, queryOrdinarily)

	// A stop does not wait for the flush of late histograms, which the next start has again.
	writeLate(t, base, 0, lateHistograms+1)
	var flush sync.WaitGroup
	flush.Go(func() { _, _ = client.Admin(t.Context(), base, "compact") }) // which the stop ends
	time.Sleep(time.Second)
	run(t, "docker", "stop", "--time=30", id)
	flush.Wait()
	require.Equal(t, "0 false", run(t, "docker", "inspect", "-f", "{{.State.ExitCode}} {{.State.OOMKilled}}", id))
	run(t, "docker", "start", id)
	awaitReady(t, base)
	first := fmt.Sprintf(`histogram_count(late_histogram @ %.3f)`, fleetEnd-lateHistograms/1000.0)
	require.Contains(t, answer(t, api("query", "query", first)), `"65536"`)
}
