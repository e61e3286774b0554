//go:build e2e

package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const markup = `<img src=x onerror="alert(1)"><marquee>`

func TestStatusAndCostPagesInChromium(t *testing.T) {
	adapter := start(t, newAdapter(t, withReadToken))
	b := newTab(t, adapter.URL())
	b.open("/")
	snippet := regexp.MustCompile("(?s)```yaml\n(remote_write:.*?)\n```").FindStringSubmatch(readFile(t, inCheckout("README.md")))[1]
	require.Equal(t, strings.ReplaceAll(snippet, "http://127.0.0.1:9201", b.root)+"\nCopy", b.text("#setup pre"))
	b.inspect("empty")

	write(t, adapter.URL(), realdata.MustLoad(t, "jvm-app"))
	_, err := client.Do(t.Context(), http.MethodPost, adapter.URL()+"/api/v1/admin/tsdb/compact", http.Header{"Authorization": {"Bearer " + pagesAdminToken}}, nil)
	require.NoError(t, err)
	b.open("/")
	require.Equal(t, "1,418", b.text("#stored"))
	require.Contains(t, b.text("#senders"), "204 No Content")
	require.Contains(t, b.text("main"), "12,648,405 samples")
	require.Equal(t, 3, b.count(".lane .disk"))
	b.inspect("status")
	onDisk, costliest := b.text("#disk"), b.text("#by-bytes .name a")

	// A metric's name leads to its graph, at the time that has data.
	b.follow("#by-bytes .name a")
	require.Equal(t, costliest, b.text("#expr"))
	b.awaitText("#took", "series in")

	b.follow(`nav a[href="cost"]`)
	require.Equal(t, onDisk, b.text("#total-bytes"))
	require.Equal(t, "1,418", b.text("#total-series"))
	require.Equal(t, costliest, b.text(".drill"))
	require.Equal(t, "1", b.text(`[data-title="Queries"]`))
	require.NotEqual(t, costliest, b.text("#unread .name"))
	unread := b.text("#unread .name")
	b.click("#unread summary")
	require.Contains(t, b.text("#unread .rules"), "regex: "+unread+"\n")
	b.click("#unread .copy")
	b.awaitText("#unread .copy", "Copied")
	b.inspect("cost")

	b.follow(`[aria-label="Group by"] a[href$="by=job"]`)
	job, bytes := b.text(".drill"), b.text(`[data-title="Bytes"]`)
	b.follow(".drill")
	require.Equal(t, `{job="`+job+`"}`, b.parameter("match"))
	require.Equal(t, bytes, b.text("#total-bytes"))
	require.Contains(t, b.text("#rows h2"), "By metric")
	b.follow(".drill")
	b.follow(`th a[href*="sort=series"]`)
	b.follow(`a[href*="range=7d"]`)
	b.picture("cost-drilled")
	b.fill(`[name="match"]`, "{job="+kb.Enter)
	b.awaitText(".notice.bad", "match must be a selector")

	var hostile []realdata.Series
	for i := range 2000 {
		name := markup + strings.Repeat("long", 30) + string(rune('a'+i%3))
		hostile = append(hostile, realdata.Series{
			Labels: labels.FromStrings("__name__", name, "</td><script>", time.Duration(i).String()+markup), Times: []int64{1e12}, Values: []float64{1},
		})
	}
	write(t, adapter.URL(), hostile)
	hostile[0].Times[0] = time.Now().AddDate(1, 0, 0).UnixMilli()
	require.Equal(t, 400, statusOf(client.Write(t.Context(), adapter.URL(), hostile[:1])))
	eventuallyShows(b, "/", "</td><script>")
	for _, want := range []string{markup, "longa", "longb", "too_far_in_future", "400 Bad Request"} {
		require.Contains(t, b.text("main"), want)
	}
	b.inspect("status-hostile")
	b.open("/cost?sort=series")
	b.follow(".drill")
	b.follow(".drill") // past the jobs, of which these series have none
	require.Contains(t, b.text("#rows"), "s"+markup)
	b.inspect("cost-hostile")
	b.follow(".graph")
	b.awaitText("#took", "1 series")

	// The record of queries outlasts a stop.
	require.NoError(t, adapter.Stop())
	restart(t, adapter)
	b.open("/cost")
	require.Equal(t, "1", b.text(`[data-title="Queries"]`))
}

// eventuallyShows reloads, as a count that took long is shown for a while.
func eventuallyShows(b *tab, path, text string) {
	b.t.Helper()
	for range 120 {
		if b.open(path); strings.Contains(b.text("main"), text) {
			return
		}
		time.Sleep(time.Second)
	}
	b.t.Fatalf("%s does not show %q", path, text)
}
