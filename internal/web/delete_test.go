package web

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	v1 "github.com/prometheus/prometheus/web/api/v1"
	"github.com/stretchr/testify/require"
)

func TestDeleteSeriesGuardsAgainstSlips(t *testing.T) {
	f := newFixture(t, "web: {enable_admin_api: true}")
	const begin = 1_700_000_000
	appender := f.store.Appender(t.Context())
	for _, job := range []string{"a", "b", "c"} {
		for i := range int64(10) {
			_, err := appender.Append(0, labels.FromStrings("__name__", "up", "job", job), 1000*(begin+i), 1)
			require.NoError(t, err)
		}
	}
	require.NoError(t, appender.Commit())
	send := func(form string) (int, string) {
		return f.call(http.MethodPost, "/api/v1/admin/tsdb/delete_series", form)
	}
	left := func() string { return f.data(http.MethodPost, "admin/tsdb/delete_series", "match[]=up&dry_run=true") }

	for form, want := range map[string]string{
		"match[]=up&end=1700000004000":       "not milliseconds",
		"match[]=up&end=1700000004000000000": "not milliseconds",
		"match[]=up&start=1700000004000":     "not milliseconds",
		"match[]=up&end=Inf":                 "not milliseconds",
		"match[]=up&end=NaN":                 "is not a time",
		"match[]=up&end=2023-11-14":          "is not a time",
		"match[]=up&start=1700000004&end=5":  "end is before start",
		"match[]=up&dry-run=true":            "write dry_run",
		"match[]=up&dryRun=true":             "write dry_run",
		"match[]=up&dry_run=yes":             "true or false",
		"match[]=up&to=1700000004":           "write end",
		"match[]=up&match[]={job=":           "is not a series selector",
		"match[]={}":                         "it is empty",
		"start=1700000004":                   "no match[]",
	} {
		status, text := send(form)
		require.Equal(t, http.StatusBadRequest, status, form)
		require.Contains(t, text, want, form)
	}
	const some = `match[]={job="a"}&match[]={job=~"a|b"}&start=2023-11-14T22:13:22Z&end=1700000004`
	require.JSONEq(t, `{"series": 2, "samples": 6, "first": "2023-11-14T22:13:22Z", "last": "2023-11-14T22:13:24Z",
		"examples": [{"__name__": "up", "job": "a"}, {"__name__": "up", "job": "b"}]}`, f.data(http.MethodPost, "admin/tsdb/delete_series", some+"&dry_run"))
	require.Contains(t, left(), `"series":3,"samples":30`, "nothing has been deleted so far")

	status, _ := send(some + "&dry_run=false")
	require.Equal(t, http.StatusNoContent, status)
	require.Contains(t, left(), `"series":3,"samples":24`)
	status, _ = send(`match[]={job="c"}&end=` + url.QueryEscape(v1.MaxTime.Format(time.RFC3339Nano)))
	require.Equal(t, http.StatusNoContent, status)
	require.Contains(t, left(), `"series":2,"samples":14`)
}
