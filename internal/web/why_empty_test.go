package web

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"
)

func TestWhyEmptyNeedsLittleMoreMemoryThanItsQuery(t *testing.T) {
	f := newFixture(t, "limits: {read_memory: 48MiB}")
	var request prompb.WriteRequest
	for i := range 300 {
		request.Timeseries = append(request.Timeseries, series(100, "many", "n", strconv.Itoa(i)))
	}
	require.Equal(t, 204, f.write(&request))
	form := "start=1000&end=2000&step=1&query=" + strings.Repeat("abs(", 15) + "many>1000" + strings.Repeat(")", 15)
	require.Contains(t, f.data(post, "query_range", form), `"result":[]`)
	require.Contains(t, f.data(post, "why_empty", form), "ranges from 0 to 66")
	f.requireBudgetEmpties()
}

func TestWhyEmpty(t *testing.T) {
	f := newFixture(t, "external_labels: {region: north}")
	require.Equal(t, 204, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{series(100, "scraped")}}))
	require.JSONEq(t, `[{
		"cause": "short_window", "part": "rate(scraped[15s])", "offset": 4, "fix": {"label": "Use [1m]", "query": "sum(rate(scraped[1m]))"},
		"message": "rate needs two samples in its window, but the window is 15s and the samples are 15s apart."
	}]`, f.data(post, "why_empty", "query=sum(rate(scraped[15s]))&start=1000&end=2000&step=10"))
	require.Contains(t, f.data(get, "why_empty", "query=scraped"), `"fix":{"label":"Go to that time","end":2485}`)
	require.Contains(t, f.data(post, "why_empty", `query=scraped{region="north"}&time=2000`), "external_labels")
	require.Equal(t, "[]", f.data(post, "why_empty", "query=scraped&time=1970-01-01T00:30:00Z"))
	require.Zero(t, f.handler.pages.usage.Of("scraped"), "it does not count as a read")
	f.data(post, "query", "query=scraped")
	require.NotZero(t, f.handler.pages.usage.Of("scraped"))

	for form, parameter := range map[string]string{
		"": "query", "query=(": "query", "query=up&time=x": "time", "query=up&time=1e18": "time", "query=up&end=1&step=1": "start",
		"query=up&start=2&end=1&step=1": "end", "query=up&start=1&end=2": "step", "query=up&start=1&end=2&step=NaN": "step",
		"query=up&start=1&end=2&step=-1": "step", "query=up&start=1&end=20000&step=1": "step",
	} {
		status, text := f.call(post, "/api/v1/why_empty", form)
		require.Equal(t, http.StatusBadRequest, status, form)
		require.Contains(t, text, `invalid parameter \"`+parameter, form)
	}
}
