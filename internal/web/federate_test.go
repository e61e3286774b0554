package web

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"
)

func federate(selectors ...string) string {
	return "/federate?" + url.Values{"match[]": selectors}.Encode()
}

func TestFederationGivesTheLatestOfEachSeries(t *testing.T) {
	f, now := newFixture(t, "external_labels: {site: eu}\nauth: {read: {tokens: [reader]}, write: {tokens: [writer]}}"), time.Now().UnixMilli()
	appender := f.store.AppenderV2(t.Context())
	add := func(age int64, v float64, h *histogram.FloatHistogram, pairs ...string) {
		_, err := appender.Append(0, labels.FromStrings(append(pairs, "job", "j")...), 0, now-1000*age, v, nil, h, storage.AOptions{})
		require.NoError(t, err)
	}
	add(20, 1, nil, "__name__", "a", "instance", "i")
	add(10, 2, nil, "__name__", "a", "instance", "i")
	add(-300, 3, nil, "__name__", "a", "instance", "i")
	add(15, 4, nil, "__name__", "a", "instance", "i", "site", "eu") // the same as it is exposed, and older
	add(10, 5, nil, "__name__", "a", "Zone", "z", "site", "us")
	add(10, 6, nil, "__name__", "b.c")
	add(400, 7, nil, "__name__", "old")
	add(20, 8, nil, "__name__", "ended")
	add(10, math.Float64frombits(value.StaleNaN), nil, "__name__", "ended")
	natives := map[string]*histogram.FloatHistogram{"native": tsdbutil.GenerateTestFloatHistogram(2), "empty": {Schema: 3}}
	for name, h := range natives {
		add(10, 0, h.Copy(), "__name__", name)
	}
	add(10, 0, &histogram.FloatHistogram{
		Schema: histogram.CustomBucketsSchema, Count: 5, Sum: 9, CustomValues: []float64{1, 2},
		PositiveSpans: []histogram.Span{{Offset: 1, Length: 2}}, PositiveBuckets: []float64{2, 3},
	}, "__name__", "custom")
	require.NoError(t, appender.Commit())

	for token, want := range map[string]int{"": http.StatusUnauthorized, "writer": http.StatusForbidden} {
		status, _ := f.call(get, federate("a"), "", "Authorization", "Bearer "+token)
		require.Equal(t, want, status)
	}
	scrape := func(accept string, selectors ...string) (int, string) {
		return f.call(get, federate(selectors...), "", "Authorization", "Bearer reader", "Accept", accept)
	}
	_, text := scrape("text/plain;version=1.0.0;escaping=allow-utf-8", `{job="j"}`, "a")
	require.Equal(t, strings.ReplaceAll(`# TYPE a untyped
a{Zone="z",job="j",site="us",instance=""} 5 @
a{instance="i",job="j",site="eu"} 2 @
# TYPE "b.c" untyped
{"b.c",job="j",site="eu",instance=""} 6 @
# TYPE custom histogram
custom_bucket{job="j",site="eu",instance="",le="1"} 0 @
custom_bucket{job="j",site="eu",instance="",le="2"} 2 @
custom_bucket{job="j",site="eu",instance="",le="+Inf"} 5 @
custom_sum{job="j",site="eu",instance=""} 9 @
custom_count{job="j",site="eu",instance=""} 5 @
`, "@", fmt.Sprint(now-10_000)), text)
	require.Positive(t, f.handler.pages.usage.Of("a").Queries)

	_, text = scrape("application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited", "native", "empty")
	parser := textparse.NewProtobufParser([]byte(text), false, false, false, false, labels.NewSymbolTable())
	for entry, err := parser.Next(); !errors.Is(err, io.EOF); entry, err = parser.Next() {
		require.NoError(t, err)
		if entry != textparse.EntryHistogram {
			continue
		}
		var ls labels.Labels
		parser.Labels(&ls)
		_, _, whole, got := parser.Histogram()
		if whole != nil {
			got = whole.ToFloat(nil)
		}
		require.Equal(t, natives[ls.Get("__name__")].String(), got.String())
		delete(natives, ls.Get("__name__"))
	}
	require.Empty(t, natives)

	status, text := scrape("", "{job=")
	require.Equal(t, http.StatusBadRequest, status)
	require.Contains(t, text, "match[] must be a selector")
}

func TestFederationKeepsToTheMemoryForReading(t *testing.T) {
	f := newFixture(t, "limits: {read_memory: 4MiB}")
	require.NoError(t, f.writePods("wide", 0, 5000, time.Now().UnixMilli()))
	require.NoError(t, f.writePods("narrow", 0, 200, time.Now().UnixMilli()))
	status, text := f.call(get, federate("wide"), "")
	require.Equal(t, http.StatusUnprocessableEntity, status)
	require.Contains(t, text, "limits.read_memory")
	status, text = f.call(get, federate("narrow"), "")
	require.Equal(t, http.StatusOK, status)
	require.Equal(t, 1+200, strings.Count(text, "\n"))
	f.requireBudgetEmpties()
}

func TestEveryRouteButHealthWaitsForTheStore(t *testing.T) {
	f := newFixture(t, "")
	f.handler.Apply(f.config, nil)
	for _, path := range []string{"/-/reload", "/federate", "/api/v1/query", "/api/v1/admin/tsdb/snapshot"} {
		status, text := f.call(post, path, "")
		require.Equal(t, http.StatusServiceUnavailable, status, path)
		require.Contains(t, text, "is starting")
	}
	status, _ := f.call(get, "/-/healthy", "")
	require.Equal(t, http.StatusOK, status)
}
