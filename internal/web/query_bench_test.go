package web

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// BenchmarkQuery is for profiling. The comparison with peers is in bench/.
func BenchmarkQuery(b *testing.B) {
	const start, scrapes = 1_700_000_000, 600
	var series []realdata.Series
	for host := range 3 {
		for _, s := range realdata.MustLoad(b, "services") {
			repeated := realdata.Series{Labels: labels.NewBuilder(s.Labels).Set("host", fmt.Sprint(host)).Labels()}
			for i := range scrapes {
				repeated.Times = append(repeated.Times, int64((start+15*i)*1000+host))
				repeated.Values = append(repeated.Values, s.Values[(i+37*host)%len(s.Values)])
			}
			series = append(series, repeated)
		}
	}
	f := newFixture(b, "")
	require.NoError(b, client.Write(b.Context(), f.URL, series))
	for _, from := range []string{"head", "blocks"} {
		for _, q := range [][2]string{
			{"one", `node_load1{host="1"}`},
			{"rate", `sum by (host, mode) (rate(node_cpu_seconds_total[5m]))`},
			{"regex", `sum by (job) ({__name__=~"go_memstats_.+"})`},
			{"quantile", `histogram_quantile(0.99, sum by (le) (rate(prometheus_http_request_duration_seconds_bucket[5m])))`},
			{"all", `count by (job) ({__name__=~".+"})`},
		} {
			b.Run(from+"/"+q[0], func(b *testing.B) {
				target := fmt.Sprintf("/api/v1/query_range?step=15&start=%d&end=%d&query=%s", start+15*scrapes-3600, start+15*scrapes, url.QueryEscape(q[1]))
				for b.Loop() {
					answer := httptest.NewRecorder()
					f.handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, target, nil))
					require.Equal(b, http.StatusOK, answer.Code)
				}
			})
		}
		b.Run(from+"/streamed", func(b *testing.B) {
			request, err := client.ReadBody(client.Streamed, 0, math.MaxInt64, realdata.Everything)
			require.NoError(b, err)
			for b.Loop() {
				body, err := client.Open(b.Context(), http.MethodPost, f.URL+"/api/v1/read", client.Protobuf, request)
				require.NoError(b, err)
				_, err = io.Copy(io.Discard, body)
				require.NoError(b, errors.Join(err, body.Close()))
			}
		})
		require.NoError(b, f.store.Compact(b.Context()))
	}
}
