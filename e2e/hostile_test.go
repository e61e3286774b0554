//go:build e2e

package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/model/labels"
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

// startCapped starts the image with 256 MiB, and returns its address. It must outlive the test.
func startCapped(t *testing.T) string {
	const limit = 256 << 20
	address := peers.FreeAddress()
	id := startContainer(t, "--network=host", fmt.Sprint("--memory=", limit), fmt.Sprint("--memory-swap=", limit), "--no-healthcheck", adapterImage(t),
		"--web.enable-admin-api", "--web.listen-address="+address, "--web.health-address="+peers.FreeAddress())
	t.Cleanup(func() {
		assert.Equal(t, "true false", run(t, "docker", "inspect", "-f", "{{.State.Running}} {{.State.OOMKilled}}", id))
	})
	awaitReady(t, "http://"+address)
	require.InEpsilon(t, 0.9*limit, metric(t, "http://"+address, "go_gc_gomemlimit_bytes"), 0.001)
	return address
}

func TestEndlessNewSeriesUnderAMemoryCap(t *testing.T) {
	const requests, each = 120, 10_000
	base := "http://" + startCapped(t)
	var request client.Request
	for r := range requests {
		for i := range each {
			request.Add(serieskey.Append(nil, labels.FromStrings("__name__", "churn", "id", fmt.Sprintf("%064d", r*each+i))), []int64{1.7e12}, []float64{1})
		}
		for body, tries := request.Take(), 0; ; tries++ {
			err := client.Send(t.Context(), base, body)
			if statusOf(err) != http.StatusServiceUnavailable || tries == 600 {
				require.NoError(t, err)
				break
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	admin(t, base, "compact")
	require.EqualValues(t, requests*each, metric(t, base, "dexor_block_samples"))
}

func TestHostileSizesUnderAMemoryCap(t *testing.T) {
	address, requests := startCapped(t), oversizedRequests(t)
	base := "http://" + address

	ctx, stopWriting := context.WithCancel(t.Context())
	var ordinary []realdata.Series
	var writing sync.WaitGroup
	writing.Go(func() { ordinary = writeOrdinarily(ctx, t, base) })
	defer writing.Wait()
	defer stopWriting()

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
	stopWriting()
	writing.Wait()
	requireSeries(t, base, ordinary)
}
