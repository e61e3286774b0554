package web

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/promql"
	v1 "github.com/prometheus/prometheus/web/api/v1"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

const wideSeries = 2000

// fillWide writes series that each have a label of their own of 10 kB: 20 MB in all.
func (f *fixture) fillWide() {
	var request client.Request
	for i := range wideSeries {
		ls := labels.FromStrings("__name__", "wide", "half", fmt.Sprint(i%2), "id", fmt.Sprintf("%04d%010000d", i, 0))
		request.Add(serieskey.Append(nil, ls), []int64{1_000_000}, []float64{1})
	}
	require.NoError(f.tb, client.Send(f.tb.Context(), f.URL, request.Take()))
}

func (f *fixture) listed(path, form string) int {
	var items []json.RawMessage
	require.NoError(f.tb, json.Unmarshal([]byte(f.data(http.MethodGet, path, form)), &items))
	return len(items)
}

func (f *fixture) requireBudgetEmpties() {
	require.Eventually(f.tb, func() bool { return f.handler.queries.budget.Held() == 0 }, time.Minute, time.Millisecond)
}

func TestLabelsCountAgainstTheBudget(t *testing.T) {
	f := newFixture(t, "limits: {read_memory: 12MiB}")
	f.fillWide()
	for _, flush := range []bool{false, true} {
		if flush {
			require.NoError(t, f.store.Flush(t.Context()))
		}
		require.Equal(t, wideSeries, f.listed("series", "match[]=wide"))
		require.Contains(t, f.data(http.MethodGet, "query", "time=1000&query=count(wide)"), `"2000"`)
		for _, path := range []string{"label/id/values", "label/id/values?match[]=wide", "query?time=1000&query=wide", "query?time=1000&query=wide[1m]", "query_range?start=1000&end=1060&step=1&query=wide"} {
			status, text := f.call(http.MethodGet, "/api/v1/"+path, "")
			require.Equal(t, http.StatusUnprocessableEntity, status, path)
			require.Contains(t, text, "raise limits.read_memory", path)
		}
		if !flush {
			require.Equal(t, 10, f.listed("label/id/values", "limit=10"))
		}
	}
	f.requireBudgetEmpties()
}

func TestMetadataAndExemplarsCountAgainstTheBudget(t *testing.T) {
	const families, tracedSeries, exemplarsEach = 20_000, 600, 100
	request := &prompb.WriteRequest{}
	for i := range families {
		request.Metadata = append(request.Metadata, prompb.MetricMetadata{MetricFamilyName: fmt.Sprint("m", i), Help: strings.Repeat("<", 150)})
	}
	for i := range tracedSeries {
		s := series(1, "traced", "id", fmt.Sprint(i))
		for at := range int64(exemplarsEach) {
			s.Exemplars = append(s.Exemplars, prompb.Exemplar{Value: float64(at), Timestamp: firstSample + at})
		}
		request.Timeseries = append(request.Timeseries, s)
	}

	roomy := newFixture(t, "limits: {read_memory: 8MiB}")
	require.Equal(t, http.StatusNoContent, roomy.write(request))
	var answer map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(roomy.data(http.MethodGet, "metadata", "")), &answer))
	require.Len(t, answer, families, "18 MB of JSON are sent in pieces")
	require.Equal(t, tracedSeries, roomy.listed("query_exemplars", "query=traced"))
	roomy.requireBudgetEmpties()

	tight := newFixture(t, "limits: {read_memory: 2560KiB}")
	require.Equal(t, http.StatusNoContent, tight.write(request))
	for _, path := range []string{"metadata", "query_exemplars?query=traced"} {
		status, text := tight.call(http.MethodGet, "/api/v1/"+path, "")
		require.Equal(t, http.StatusUnprocessableEntity, status, path)
		require.Contains(t, text, "raise limits.read_memory", path)
	}
	require.Contains(t, tight.data(http.MethodGet, "metadata", "metric=m7"), `"m7"`)
}

func TestRequestsThatFitAloneAllSucceedTogether(t *testing.T) {
	f := newFixture(t, "limits: {read_memory: 40MiB}")
	f.fillWide()
	var all errgroup.Group
	for range 3 {
		for _, path := range []string{"label/id/values", "query?time=1000&query=wide", "query?time=1000&query=wide[1m]"} {
			all.Go(func() error {
				answer, err := client.Get(t.Context(), f.URL+"/api/v1/"+path)
				if err == nil && len(answer) < wideSeries*10_000 {
					err = fmt.Errorf("%s has only %d bytes", path, len(answer))
				}
				return err
			})
		}
		all.Go(func() error { _, err := client.ReadAll(t.Context(), f.URL, client.Modes[0]); return err })
	}
	require.NoError(t, all.Wait())
	f.requireBudgetEmpties()
}

func TestClientThatDoesNotReadHoldsUpNoOther(t *testing.T) {
	f := newFixture(t, "{query: {max_concurrent: 1, timeout: 30s}, limits: {read_memory: 40MiB}}")
	f.fillWide()
	open := func(path string) io.ReadCloser {
		body, err := client.Open(t.Context(), http.MethodGet, f.URL+"/api/v1/"+path, http.Header{"Accept-Encoding": {"identity"}}, nil)
		require.NoError(t, err)
		t.Cleanup(func() { _ = body.Close() })
		return body
	}
	series, stalled := open("series?match[]=wide"), open("query?time=1000&query=wide[1m]")
	require.Contains(t, f.data(http.MethodGet, "query", "query=vector(1)"), `"1"`)
	require.Greater(t, f.handler.queries.budget.Held(), int64(20<<20), "it is not cut off while none needs its memory")
	require.Equal(t, wideSeries, f.listed("label/id/values", ""))
	_, err := io.Copy(io.Discard, stalled)
	require.Error(t, err, "half an answer must not pass for a whole one")
	_, err = io.Copy(io.Discard, series)
	require.NoError(t, err)
}

func TestStreamedAnswersAreThoseOfPrometheus(t *testing.T) {
	var texts []string
	var vector promql.Vector
	var matrix promql.Matrix
	for i := range 9000 {
		text := fmt.Sprint(`[a "label"]`, i, strings.Repeat("é", 30))
		ls := labels.FromStrings("a", text)
		texts, vector = append(texts, text), append(vector, promql.Sample{Metric: ls, T: 1, F: float64(i)})
		matrix = append(matrix, promql.Series{Metric: ls, Floats: []promql.FPoint{{T: 1, F: 0.5}, {T: 2000, F: 1}}})
	}
	matrix[5000].Histograms = []promql.HPoint{{T: 5, H: &histogram.FloatHistogram{Count: 1, ZeroCount: 1}}}
	for _, data := range []any{texts, texts[:2], &v1.QueryData{ResultType: "vector", Result: vector}, &v1.QueryData{ResultType: "matrix", Result: matrix}} {
		response := &v1.Response{Status: "success", Data: data, Warnings: []string{"[a]"}, Infos: []string{"b"}}
		want, err := v1.JSONCodec{}.Encode(response)
		require.NoError(t, err)
		encoded, err := streamingCodec{}.Encode(response)
		require.NoError(t, err)
		require.Less(t, len(encoded), pieceBytes)
		got := httptest.NewRecorder()
		_, err = (&streamedAnswer{got, t.Context()}).Write(encoded)
		require.NoError(t, err)
		require.Equal(t, string(want), got.Body.String())
	}
}

func TestSeriesAreThoseOfPrometheus(t *testing.T) {
	f := newFixture(t, "")
	require.NoError(t, f.writePods("a", 0, 6000, 1_000_000))
	require.NoError(t, f.writePods("b", 0, 3, 2_000_500))
	theirs := f.handler.current.Load().newPrometheusAPI()
	for _, form := range []string{
		"match[]=a", "match[]=b&match[]=a&match[]=b", "match[]=none", "match[]=b&limit=2", "match[]=b&limit=3", "match[]=b&start=2000.5", "match[]=b&start=2000.501",
		"match[]=b&end=1970-01-01T00:33:20Z", "match[]=b&start=" + url.QueryEscape(v1.MinTime.Format(time.RFC3339Nano)), "match[]=b&start=-0.5",
		"", "match[]={", `match[]={a=""}`, "match[]=b&limit=-1", "match[]=b&end=soon",
	} {
		want := httptest.NewRecorder()
		theirs.ServeHTTP(want, httptest.NewRequest(http.MethodGet, "/api/v1/series?"+form, nil))
		status, text := f.call(http.MethodPost, "/api/v1/series", form)
		require.Equal(t, fmt.Sprint(want.Code, want.Body), fmt.Sprint(status, " ", text), form)
	}
}
