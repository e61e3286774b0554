package web

import (
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// found returns the first group of each match in a page.
func (f *fixture) found(path, pattern string) (all []string) {
	status, page := f.call(get, path, "")
	require.Equal(f.tb, http.StatusOK, status, page)
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(page, -1) {
		all = append(all, html.UnescapeString(match[1]))
	}
	return all
}

// fillTwoJobs writes twenty days. The job api has three metrics, of which "late" is in the last five days alone.
func (f *fixture) fillTwoJobs() {
	random := rand.New(rand.NewPCG(1, 2))
	request := prompb.WriteRequest{Timeseries: []prompb.TimeSeries{hourly(labels.FromStrings("__name__", "big", "job", "billing"), 0, 20, random.Float64)}}
	for i := range 150 {
		request.Timeseries = append(request.Timeseries, hourly(labels.FromStrings("__name__", "many", "job", "api", "i", fmt.Sprint(i)), 0, 20, func() float64 { return 0 }))
	}
	for i := range 10 {
		request.Timeseries = append(request.Timeseries,
			hourly(labels.FromStrings("__name__", "big", "job", "api", "i", fmt.Sprint(i)), 0, 20, random.Float64),
			hourly(labels.FromStrings("__name__", "late", "job", "api", "i", fmt.Sprint(i)), 15, 20, random.Float64))
	}
	require.Equal(f.tb, 204, f.write(&request))
	require.NoError(f.tb, f.store.Flush(f.tb.Context()))
}

// counted reloads a page until it has its figures.
func (f *fixture) counted(path string) string {
	require.Eventually(f.tb, func() bool { return len(f.found(path, `id="(counting)"`)) == 0 }, time.Minute, 10*time.Millisecond)
	return path
}

func TestStatusAndCostAgreeOnGrowth(t *testing.T) {
	f := newFixture(t, "")
	f.fillTwoJobs()
	growth := f.found(f.counted("/"), `id="growth">([^<]*)`)
	for _, path := range []string{"/cost", "/cost?by=job", "/cost?range=30d", "/cost?range=7d"} {
		require.Equal(t, growth, f.found(f.counted(path), `id="total-growth">([^<]*)`), path)
	}
	week := f.cost("range", "7d")
	require.Equal(t, week.Compared.Start-7*86400, week.Previous.Start)
	var charted int64
	for _, bar := range week.Timeline {
		charted += bar.Rows["late"]
	}
	require.Equal(t, "late", week.Rows[1].Value)
	require.InDelta(t, week.Rows[1].Bytes, charted, 8)
	require.Zero(t, week.Rows[1].PreviousPerDay)
}

func TestUnreadListFollowsTheSort(t *testing.T) {
	f := newFixture(t, "")
	f.fillTwoJobs()
	for sort, want := range map[string]string{"bytes": "big", "series": "many", "growth": "late", "new": "late"} {
		require.Equal(t, want, f.cost("sort", sort, "limit", "1").Unread.Rows[0].Value, sort)
	}
}

func TestGraphsAreSmallKeepTheTimeAndReadNothing(t *testing.T) {
	f := newFixture(t, "")
	f.fillTwoJobs()
	for path, want := range map[string]string{
		"/cost?by=job&range=7d": "1w 1w", "/cost?by=absent&range=1d": "1d", "/cost": "19d23h 4d23h 19d23h",
		"/cost?by=job&start=2022-01-10&end=2022-01-11": "2d 2d",
	} {
		var ranges []string
		for _, href := range f.found(f.counted(path), `class="graph" href="query\?([^"]*)`) {
			link, err := url.ParseQuery(href)
			require.NoError(t, err)
			ranges = append(ranges, link.Get("range"))
			drawn := strings.Count(f.data(post, "query", url.Values{"query": {link.Get("expr")}, "time": {link.Get("end")}, "lookback_delta": {"2h"}}.Encode()), `"metric"`)
			require.True(t, drawn > 0 && drawn <= 11, "%s has %d series", href, drawn)
		}
		require.Equal(t, want, strings.Join(ranges, " "), path)
	}
	require.Equal(t, int64(3), f.cost().Unread.Metrics)
}

func TestCopiesAndLookUpsThroughPrometheusReadNothing(t *testing.T) {
	f := newFixture(t, "")
	f.fillTwoJobs()
	external := &prompb.LabelMatcher{Name: "job", Value: "api"}
	read := func(function string, m *prompb.LabelMatcher) {
		request, err := (&prompb.ReadRequest{Queries: []*prompb.Query{
			{EndTimestampMs: math.MaxInt64 / 2, Matchers: []*prompb.LabelMatcher{m, external}, Hints: &prompb.ReadHints{Func: function}},
		}}).Marshal()
		require.NoError(t, err)
		_, err = client.Do(t.Context(), post, f.URL+"/api/v1/read", client.Protobuf, snappy.Encode(nil, request))
		require.NoError(t, err)
	}
	read("", &prompb.LabelMatcher{Type: prompb.LabelMatcher_RE, Name: "__name__", Value: ".+"})
	read("", &prompb.LabelMatcher{Type: prompb.LabelMatcher_NEQ, Name: "__name__"})
	read("series", &prompb.LabelMatcher{Name: "__name__", Value: "big"})
	require.Equal(t, int64(3), f.cost().Unread.Metrics)
	read("rate", &prompb.LabelMatcher{Name: "__name__", Value: "big"})
	require.Equal(t, int64(2), f.cost().Unread.Metrics)
}

func TestSuggestionsGoAfterTheRulesThatProtect(t *testing.T) {
	const (
		retention = "retention:\n  rules:\n    - {match: late, time: 0}\n    - {match: '{job=\"billing\"}', time: 10y}\n"
		ageing    = "ageing:\n  - {match: '{job=\"billing\"}', exact: true}\n"
	)
	f := newFixture(t, retention+ageing)
	f.fillTwoJobs()
	rows := f.cost().Unread.Rows
	big, late := rows[0].Rules, rows[1].Rules
	require.Contains(t, big.RetentionPlace, `at the end of retention.rules, so that the rules before it still keep {job="billing"} for 10y.`)
	require.Contains(t, big.AgeingPlace, `at the end of ageing, so that the rules before it still keep {job="billing"} exact.`)
	require.Contains(t, late.RetentionPlace, "no effect")

	entry := func(snippet string) string {
		_, entry, found := strings.Cut(snippet, "# After the rules that you have:\n")
		require.True(t, found, snippet)
		return entry
	}
	pasted := loadConfig(t, retention+entry(big.Retention)+ageing+entry(big.Ageing))
	require.Empty(t, pasted.Warnings())
	policy := pasted.StoreSettings().Retention
	require.Equal(t, 3650*24*time.Hour, policy.AgeOf(labels.FromStrings("__name__", "big", "job", "billing")))
	require.Equal(t, 30*24*time.Hour, policy.AgeOf(labels.FromStrings("__name__", "big", "job", "api")))

	const later, forAll = "  - {match: '{job=\"api\"}', after: 5y, precision: 1%}\n", "  - {after: 30d, precision: 0.1%}\n"
	f.handler.Apply(loadConfig(t, ageing+later+forAll), f.store)
	big = f.cost().Unread.Rows[0].Rules
	require.Contains(t, big.AgeingPlace, `just before the rule for all series after 30d, so that the rules before it still keep {job="billing"} exact.`)
	require.Contains(t, big.AgeingPlace, `due sooner than the rule for {job="api"} after 5y`)
	require.Empty(t, loadConfig(t, ageing+later+strings.TrimPrefix(big.Ageing, "ageing:\n")+forAll).Warnings())

	f.handler.Apply(loadConfig(t, "retention: {time: 15d}"), f.store)
	require.Contains(t, f.cost().Unread.Rows[0].Rules.Retention, "time: 1w\n", "it must not keep them longer")
}
