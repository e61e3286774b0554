//go:build e2e

package e2e

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// withImport starts an adapter on real blocks.
func withImport(t *testing.T, path ...string) *peers.Server {
	adapter := newAdapter(t, withReadToken)
	runProgram(t, peers.Adapter, "import", "--storage.path="+adapter.Data(), realdata.Path(t, path...))
	return start(t, adapter)
}

func describeMetric(t *testing.T, adapter *peers.Server, name, help string) {
	body, err := (&prompb.WriteRequest{Metadata: []prompb.MetricMetadata{{Type: prompb.MetricMetadata_COUNTER, MetricFamilyName: name, Help: help}}}).Marshal()
	require.NoError(t, err)
	header := http.Header{"Content-Encoding": {"snappy"}, "Content-Type": {"application/x-protobuf"}}
	_, err = client.Do(t.Context(), http.MethodPost, adapter.URL()+"/api/v1/write", header, snappy.Encode(nil, body))
	require.NoError(t, err)
}

func (b *tab) ask(expr string) {
	b.t.Helper()
	b.fill("#expr", expr+kb.Enter)
	b.settle()
}

// complete types, waits for a first suggestion, and takes it.
func (b *tab) complete(typed, first string) {
	b.t.Helper()
	b.press(typed)
	b.await(fmt.Sprintf("document.querySelector('#suggestions code').textContent === %q", first))
	b.press(kb.Tab)
	b.await(fmt.Sprintf("document.getElementById('expr').value.includes(%q)", first))
}

func (b *tab) hover(x, y float64) {
	b.t.Helper()
	at := b.within("#plot", x, y)
	b.do(chromedp.MouseEvent(chromedp.MouseMoved, at.X, at.Y))
	b.await("!document.getElementById('tooltip').hidden")
}

func (b *tab) downloadCSV() (rows [][]string) {
	b.t.Helper()
	b.click("#csv")
	path := filepath.Join(b.downloads, "query.csv")
	eventually(b.t, func(c *assert.CollectT) {
		text, err := os.ReadFile(path)
		require.NoError(c, err)
		rows, err = csv.NewReader(strings.NewReader(string(text))).ReadAll()
		require.NoError(c, err)
		require.NotEmpty(c, rows)
	})
	require.NoError(b.t, os.Remove(path))
	return rows
}

// inked counts the coloured pixels in a strip of the graph, given as shares of its width.
func (b *tab) inked(from, to float64) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf(`(canvas => {
		const {data} = canvas.getContext('2d').getImageData(%g * canvas.width, 0, %g * canvas.width, canvas.height);
		return data.filter((red, i) => i %% 4 === 0 && data[i + 3] > 128 && Math.abs(red - data[i + 2]) > 60).length;
	})(document.getElementById('lines'))`, from, to-from))
}

func TestQueryPageInChromium(t *testing.T) {
	adapter := withImport(t, "prometheus", "services")
	const help = "Seconds the CPUs spent in each mode."
	describeMetric(t, adapter, "node_cpu_seconds_total", help)
	b := newTab(t, adapter.URL())
	b.open("/graph")
	b.inspect("query-start")

	b.complete("su", "sum")
	b.complete("rat", "rate")
	b.press("node_cpu_sec")
	b.awaitText("#suggestions", help)
	b.picture("query-completion")
	b.complete("", "node_cpu_seconds_total")
	b.complete("{mo", "mode")
	b.press(kb.Backspace)
	b.complete(`!="id`, "idle")
	b.complete("}[1m])) by (mod", "mode")
	b.press(")" + kb.Enter)
	b.settle()
	const expr = `sum(rate(node_cpu_seconds_total{mode!="idle"}[1m])) by (mode)`
	require.Equal(t, expr, b.parameter("expr"))
	require.Regexp(t, `^7 series in [\d.]+ m?s`, b.text("#took"))
	b.awaitText("#help", help)
	require.Positive(t, b.inked(0.9, 1), "it opens on the time that has data")
	b.inspect("query")
	b.hover(0.62, 0.3)
	require.Regexp(t, `UTC\s+\{mode="user"\}\s+\d`, b.text("#tooltip"))

	from, to := b.within("#plot", 0.3, 0.5), b.within("#plot", 0.6, 0.5)
	b.do(chromedp.DragAndDropXY(from.X, from.Y, to.X, to.Y))
	b.settle()
	require.Regexp(t, `^18m`, b.parameter("range"))
	b.click(".entry")
	b.click("#zone")
	b.press("L" + kb.Enter)
	b.await("location.search.includes('zone=local')")
	b.settle()
	end, err := time.Parse(time.RFC3339, b.parameter("end"))
	require.NoError(t, err)
	shown := b.downloadCSV()
	require.Len(t, shown[0], 1+6)

	// The address holds all of it.
	b.do(chromedp.Reload())
	b.settle()
	require.Equal(t, end.Add(330*time.Minute).Format(time.DateTime), b.text("#end"))
	require.Equal(t, 1, b.count(`.entry[aria-pressed="false"]`))
	require.Equal(t, shown, b.downloadCSV())
	b.click(".entry:last-child", chromedp.ButtonModifiers(chromedp.ModifierShift))
	require.Equal(t, 1, b.count(`.entry[aria-pressed="true"]`))
	evaluate[bool](b, "history.go(-2), true")
	b.await("!location.search.includes('end=') && !document.querySelector('.entry[aria-pressed=false]')")
	b.click(`#ranges [value="all"]`)
	b.settle()
	require.Positive(t, b.inked(0.05, 0.1))

	// By keyboard alone.
	evaluate[bool](b, "document.getElementById('step').focus(), true")
	b.press(kb.Tab + kb.ArrowLeft)
	reading := b.text("#tooltip")
	b.press(kb.ArrowLeft)
	require.NotEqual(t, reading, b.text("#tooltip"))
	b.press("+")
	b.settle()
	require.Regexp(t, `^5[01]m`, b.parameter("range"))

	b.ask(`sum(up{job="é"}) bx (job)`)
	require.Contains(t, b.text("#error"), "parse error")
	require.Equal(t, "bx", b.text("#painted mark"))
	b.inspect("query-error")
	b.ask("rate(node_load1[5m]) + quantile_over_time(2, node_load1[5m])")
	require.Contains(t, b.text("#notes .warn"), "quantile value should be between 0 and 1")

	b.click("#history")
	b.press(kb.ArrowDown + kb.ArrowDown + kb.Enter)
	b.settle()
	require.Equal(t, expr, b.parameter("expr"))
	b.click(`#tabs [value="table"]`)
	b.settle()
	b.click("#sort")
	values := evaluate[[]float64](b, "[...document.querySelectorAll('td.value')].map(cell => -cell.innerText)")
	require.Len(t, values, 7)
	require.IsNonDecreasing(t, values)
	require.Equal(t, b.text("#table td.value"), b.downloadCSV()[1][2])
	b.ask("node_cpu_seconds_total[15s]")
	b.inspect("query-table")

	b.open("/query?range=50m&" + asPrometheusLinks(`rate(process_cpu_seconds_total[1m])`, `sum(rate(process_cpu_seconds_total[1m]))`))
	b.hover(0.2, 0.6)
	b.picture("query")

	b.open("/graph?g0.expr=node_load1&g0.tab=0&g0.range_input=5m&g0.end_input=2001-01-01+00:00:00")
	b.awaitText("#empty", "Their first is at")
	b.click("#empty button")
	b.awaitText("#took", "1 series")
}

func TestQueryPageWithHardSeries(t *testing.T) {
	adapter := withImport(t, "native-histograms")
	b := newTab(t, adapter.URL())
	const histogram = `sum(rate(prometheus_http_request_duration_seconds{handler="/api/v1/query"}[1m]))`
	b.open("/query?range=20m&expr=" + url.QueryEscape(histogram))
	require.Equal(t, 3, b.count(".entry"))
	b.picture("query-histogram")
	drawn := b.downloadCSV()
	b.ask("histogram_quantile(0.9, " + histogram + ")")
	for i, row := range b.downloadCSV()[1:] {
		ours, _ := strconv.ParseFloat(drawn[i+1][2], 64)
		theirs, _ := strconv.ParseFloat(row[1], 64)
		require.InDelta(t, theirs, ours, 1e-9, "the 90th percentile at %s", row[0])
	}
	b.open("/query?tab=table&expr=prometheus_http_request_duration_seconds")
	require.Greater(t, b.count(".buckets i"), 10)
	b.inspect("query-buckets")

	// These end long before the newest sample, and have no samples in their middle third.
	const first = 1_700_000_000_000
	gappy := realdata.Series{Labels: labels.FromStrings("__name__", "gappy", "=cmd", "=1+1", "text", markup+`,"`+strings.Repeat("long", 40))}
	for at := range int64(360) {
		if at < 120 || at >= 240 {
			gappy.Times, gappy.Values = append(gappy.Times, first+10_000*at), append(gappy.Values, float64(at%7))
		}
	}
	all, random := []realdata.Series{gappy}, rand.New(rand.NewPCG(1, 2))
	for i := range 1000 {
		s := realdata.Series{Labels: labels.FromStrings("__name__", "many", "pod", fmt.Sprint("pod-", i))}
		for at := range int64(1000) {
			s.Times, s.Values = append(s.Times, first+10_000*at), append(s.Values, float64(i+random.IntN(100)))
		}
		all = append(all, s)
	}
	write(t, adapter.URL(), all)
	b.open("/query?expr=gappy")
	require.Positive(t, b.inked(0.1, 0.3))
	require.Zero(t, b.inked(0.47, 0.65))
	require.Positive(t, b.inked(0.7, 0.9))
	require.Contains(t, b.text("#legend"), "<marquee>")
	b.inspect("query-gap")
	b.hover(0.55, 0.5)
	require.Contains(t, b.text("#tooltip"), "No value here")
	b.click(`#tabs [value="table"]`)
	b.settle()
	rows := b.downloadCSV()
	require.Equal(t, []string{"'=cmd", "__name__", "text", "time", "value"}, rows[0])
	require.Equal(t, []string{"'=1+1", "gappy", gappy.Labels.Get("text")}, rows[1][:3])

	b.open("/query?range=9990s&step=10s&end=1700009990")
	evaluate[bool](b, `window.stalls = [0], new PerformanceObserver(list => stalls.push(...list.getEntries().map(task => task.duration))).observe({type: 'longtask'}), true`)
	started := time.Now()
	b.ask("many")
	require.Contains(t, b.text("#took"), "1,000 steps")
	require.Contains(t, b.text("#capped"), "The 100 highest of 1,000 series")
	require.Contains(t, b.text("#legend"), `"pod-999"`)
	require.NotContains(t, b.text("#legend"), `"pod-500"`)
	b.click("#draw-all")
	b.settle()
	t.Logf("%s; drawn after %s; longest stall %.0f ms", b.text("#took"), time.Since(started), evaluate[float64](b, "Math.max(...stalls.splice(1), 0)"))
	b.hover(0.5, 0.5)
	require.Contains(t, b.text("#tooltip"), "and 992 others")
	b.click(".entry")
	b.settle()
	t.Logf("longest stall while hovering and hiding: %.0f ms", evaluate[float64](b, "Math.max(...stalls)"))
	b.picture("query-many")
	b.fill("#filter", "pod-99")
	require.Equal(t, 11, b.count(".entry"))
}
