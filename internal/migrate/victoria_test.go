package migrate

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// victoria answers as VictoriaMetrics does. Each of its series has a sample at each time.
type victoria struct {
	series    []labels.Labels
	times     []int64
	maxSeries int
	retention time.Duration
}

func (v *victoria) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Some versions take 7258118401 for milliseconds. This one takes no number at all.
	from, startErr := time.Parse(time.RFC3339, r.FormValue("start"))
	to, endErr := time.Parse(time.RFC3339, r.FormValue("end"))
	times := slices.DeleteFunc(slices.Clone(v.times), func(t int64) bool { return t < from.UnixMilli() || t > to.UnixMilli() })
	selector, _ := config.ParseSelector(r.FormValue("match[]"))
	series := slices.DeleteFunc(slices.Clone(v.series), func(ls labels.Labels) bool { return len(times) == 0 || !serieskey.LabelsMatch(ls, selector) })
	switch {
	case startErr != nil || endErr != nil:
		http.Error(w, "unsupported", http.StatusBadRequest)
	case r.URL.Path != "/api/v1/export":
		found, name := map[string]bool{}, strings.TrimSuffix(strings.TrimPrefix(r.URL.Path, "/api/v1/label/"), "/values")
		for _, ls := range series {
			ls.Range(func(l labels.Label) {
				if r.URL.Path == "/api/v1/labels" {
					found[l.Name] = true
				} else if l.Name == name {
					found[l.Value] = true
				}
			})
		}
		answer(w, slices.Collect(maps.Keys(found)))
	case v.retention > 0 && (time.Since(from) > v.retention || time.Until(to) > 48*time.Hour):
		http.Error(w, "the given time range is outside the allowed -retentionPeriod according to -denyQueriesOutsideRetention", http.StatusServiceUnavailable)
	case len(series) > v.maxSeries:
		http.Error(w, r.RequestURI+": the number of matching timeseries exceeds "+fmt.Sprint(v.maxSeries), http.StatusBadRequest)
	default:
		w.Header().Set("Content-Type", "application/stream+json")
		for _, ls := range series {
			var pairs []string
			ls.Range(func(l labels.Label) { pairs = append(pairs, `"`+l.Name+`":"`+l.Value+`"`) })
			for _, t := range times {
				fmt.Fprintf(w, `{"metric":{%s},"values":[1],"timestamps":[%d]}`+"\n", strings.Join(pairs, ","), t)
			}
		}
	}
}

func TestVictoriaMetricsIsAskedForFewerSeries(t *testing.T) {
	v := &victoria{maxSeries: 1, times: []int64{start, start + 24*60*minute}}
	for i := range 12 {
		v.series = append(v.series, labelsOf(fmt.Sprint("m", i)), labels.FromStrings("__name__", "m3", "id", fmt.Sprint("/pod.", i/2), "odd", strings.Repeat("x", i%2)).WithoutEmpty())
	}
	require.Len(t, v.series, int(mustImport(t, newStore(t), listen(t, v)).checked.Equal/2))

	v.maxSeries = 0
	_, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), listen(t, v))
	require.ErrorContains(t, err, "the number of matching timeseries exceeds 0")
}

func TestVictoriaMetricsThatDeniesWhatIsOutsideItsRetention(t *testing.T) {
	now := time.Now().UnixMilli()
	v := &victoria{maxSeries: 1, series: []labels.Labels{labelsOf("up")}, retention: 30 * time.Hour, times: []int64{now - 100*60*minute, now - 1795*minute, now}}
	db := newStore(t)
	o := mustImport(t, db, listen(t, v), func(o *Options) { o.Retry.Patience, o.Retry.Notify = time.Hour, o.Warn })
	require.Len(t, dumpAll(t, db), 2)
	require.NotContains(t, o.said, "trying again")
}

func TestVictoriaMetricsWithASeriesWithoutAName(t *testing.T) {
	v := &victoria{maxSeries: 1, times: []int64{start}, series: []labels.Labels{labelsOf("a"), labels.FromStrings("job", "x")}}
	require.Contains(t, importPartly(t, newStore(t), listen(t, v)).Refusal, `{job="x"} has no metric name`)
}

func TestVictoriaMetricsWithALabelInLatin1(t *testing.T) {
	v := &victoria{maxSeries: 2, times: []int64{start, start + 1}, series: []labels.Labels{
		labels.FromStrings("__name__", "a", "city", "K\xf6ln"), labels.FromStrings("__name__", "a", "city", "Köln"), labels.FromStrings("__name__", "a", "city", "Bonn"),
	}}
	o := importPartly(t, newStore(t), listen(t, v))
	require.EqualValues(t, 4, o.Samples)
	require.EqualValues(t, 2, o.Refused)
	require.Contains(t, o.Refusal, `invalid UTF-8 in the label "city"`)
}
