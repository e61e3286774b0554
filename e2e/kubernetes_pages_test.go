//go:build e2e

package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// withCluster starts an adapter with the last hour of three nodes, scraped each
// minute. The labels are real, and the values wander from those of the real scrape.
func withCluster(t *testing.T, config string) *peers.Server {
	cluster, err := realdata.LoadCluster(realdata.Path(t, "kubernetes"))
	require.NoError(t, err)
	adapter, random, now := start(t, newAdapter(t, config)), rand.New(rand.NewPCG(1, 2)), time.Now().UnixMilli()
	var all []realdata.Series
	for node := range 3 {
		for _, scraped := range realdata.Placed(slices.Concat(cluster.Node, slices.Concat(cluster.Pods...)), fmt.Sprint("node-", node), 0) {
			s, level, total := realdata.Series{Labels: scraped.Labels}, 1.0, scraped.Value
			for ago := int64(60); ago >= 0; ago-- {
				level *= 0.95 + random.Float64()/10
				total += scraped.Value * level / 1000
				value := math.Round(scraped.Value * level)
				if strings.HasSuffix(s.Labels.Get("__name__"), "_total") {
					value = total
				}
				s.Times, s.Values = append(s.Times, now-ago*60_000), append(s.Values, value)
			}
			all = append(all, s)
		}
	}
	write(t, adapter.URL(), all)
	return adapter
}

func asPrometheusLinks(exprs ...string) string {
	parameters := url.Values{}
	for i, expr := range exprs {
		parameters.Set(fmt.Sprintf("g%d.expr", i), expr)
	}
	return parameters.Encode()
}

// requireShortNames checks that the legend tells its series apart, and returns the entries.
func (b *tab) requireShortNames(longest int) []string {
	b.t.Helper()
	names := evaluate[[]string](b, "[...document.querySelectorAll('.entry')].map(entry => entry.textContent)")
	require.Len(b.t, slices.Compact(slices.Sorted(slices.Values(names))), len(names))
	for _, name := range names {
		require.LessOrEqual(b.t, len(name), longest, name)
	}
	return names
}

func TestQueryPageOnKubernetesInChromium(t *testing.T) {
	adapter := withCluster(t, withReadToken)
	b := newTab(t, adapter.URL())

	// Names
	const memory = `container_memory_working_set_bytes{container!="",namespace="kube-system"}`
	b.open("/query?expr=" + url.QueryEscape(memory))
	require.NotRegexp(t, `\b(id|image|name)=`, b.requireShortNames(100))
	require.Contains(t, b.text("#legend"), `namespace="kube-system"`)
	b.hover(0.4, 0.4)
	b.picture("kubernetes-names")
	require.NotContains(t, b.text("#tooltip"), "kubepods")
	b.ask("container_memory_working_set_bytes") // some of these differ in their id alone
	b.picture("kubernetes-cgroups")
	require.NotRegexp(t, `instance="[^"]*", pod=`, b.requireShortNames(160), "a pod's name says enough")

	// The caps
	b.open("/query?step=10m&expr=" + url.QueryEscape(`{job="cadvisor",instance="node-0"}`))
	require.Contains(t, b.text("#capped"), "only the first 1,000 were fetched. The 100 highest of 1,000 series are drawn.")
	require.Equal(t, 100, b.count(".entry"))
	require.Regexp(t, `^container_\w+\{`, b.requireShortNames(200)[0])
	b.inspect("kubernetes-capped")
	b.click("#draw-all")
	b.await("location.search.includes('all=true') && document.getElementById('capped').hidden")
	b.settle()
	require.Regexp(t, `^[2-9],\d\d\d series`, b.text("#took"))

	// Several queries
	const used, limit = `sum by (instance) (container_memory_working_set_bytes{container!=""})`, `max(machine_memory_bytes) / 4`
	b.open("/graph?" + asPrometheusLinks(used, limit) + "&g0.tab=0&g0.range_input=30m")
	require.Equal(t, []string{`{instance="node-0"}`, `{instance="node-1"}`, `{instance="node-2"}`, limit}, b.requireShortNames(30))
	b.click("#add")
	b.press("sum(" + kb.Enter)
	b.awaitText("#error-C", "parse error")
	b.settle()
	require.Equal(t, 4, b.count(".entry"), "the others are still drawn")
	b.fill("#expr-C", "sum(container_memory_rs)"+kb.Enter)
	b.awaitText("#notes", `Did you mean "container_memory_rss"?`)
	require.Equal(t, "container_memory_rs", b.text("#painted-C .empty-part"))
	b.inspect("kubernetes-several")
	b.click("#notes button")
	b.awaitText("#took", "5 series")
	b.click(`[title="Remove query B"]`)
	b.awaitText("#took", "4 series")
	b.do(chromedp.Reload())
	b.settle()
	require.Equal(t, []string{used, "sum(container_memory_rss)", ""}, []string{b.text("#expr"), b.text("#expr-B"), b.parameter("g2.expr")})
	require.Equal(t, "B {}", b.downloadCSV()[0][4])
	b.click(`#tabs [value="table"]`)
	b.settle()
	require.Equal(t, []string{"B", ""}, b.downloadCSV()[4][:2])

	// Causes
	for _, c := range [][2]string{
		{`sum by (pod) (rate(container_cpu_usage_seconds_total[1m]))`, "the samples are 1m apart"},
		{`container_memory_rss{container!=""} / kube_pod_container_info`, "Only the left has"},
	} {
		b.open("/query?expr=" + url.QueryEscape(c[0]))
		require.Contains(t, b.text("#empty"), c[1])
		b.inspect("kubernetes-empty")
		b.click("#empty button")
		b.awaitText("#took", " series in")
	}

	// Refreshing
	live := func(id string) {
		write(t, adapter.URL(), []realdata.Series{{Labels: labels.FromStrings("__name__", "live", "id", id), Times: []int64{time.Now().UnixMilli() - 20_000}, Values: []float64{1}}})
	}
	const colourOfLast = "document.querySelector('.entry:last-child .swatch').style.background"
	b.open("/query?expr=live&refresh=1s")
	b.awaitText("#empty", "No metric named live")
	steps := evaluate[int](b, "history.length")
	live("b")
	b.awaitText("#took", "1 series")
	colour := evaluate[string](b, colourOfLast)
	b.fill("#expr", "half typed")
	b.hover(0.99, 0.5)
	live("a")
	b.awaitText("#took", "2 series")
	require.Equal(t, colour, evaluate[string](b, colourOfLast))
	require.Equal(t, "half typed", b.text("#expr"))
	require.Equal(t, steps, evaluate[int](b, "history.length"))
	require.False(t, evaluate[bool](b, "document.getElementById('tooltip').hidden"))
	adapter.Kill()
	b.awaitText("#notes", "not up to date")
	require.Equal(t, 2, b.count(".entry"))
	restart(t, adapter)
	b.await("!document.getElementById('stale')")
}

func TestActivityPageInChromium(t *testing.T) {
	adapter := withCluster(t, withReadToken+"\nquery: {log_slower_than: 1ms}")
	ask := func(expr, step string, header http.Header) error {
		header.Set("Authorization", "Bearer "+readToken)
		now := time.Now().Unix()
		form := url.Values{"query": {expr}, "start": {fmt.Sprint(now - 3600)}, "end": {fmt.Sprint(now)}, "step": {step}}
		_, err := client.Do(t.Context(), http.MethodGet, adapter.URL()+"/api/v1/query_range?"+form.Encode(), header, nil)
		return err
	}
	panel := func(id string) http.Header {
		return http.Header{"User-Agent": {"Grafana/12.0.0"}, "X-Forwarded-For": {"10.0.4.17"}, "X-Dashboard-Uid": {"k8s-pods"}, "X-Panel-Id": {id}}
	}
	for range 12 {
		require.NoError(t, ask(`sum by (namespace) (rate(container_cpu_usage_seconds_total{container!=""}[5m]))`, "15", panel("2")))
	}
	require.NoError(t, ask(`count by (instance) ({job="cadvisor"})`, "15", panel("7")))
	b := newTab(t, adapter.URL())
	heavy := make(chan error, 1)
	go func() {
		const expr = `sum(container_memory_rss) * quantile_over_time(0.9, sin(vector(time()))[1h:20ms])`
		heavy <- ask(expr, "0.5", http.Header{"User-Agent": {"python-requests/2.32"}, "X-Forwarded-For": {"10.0.9.3"}})
	}()
	b.follow(`nav [href="activity"]`)
	b.awaitText("#running", "python-requests")
	require.Contains(t, b.text("#mostFrequent tbody tr"), "10.0.4.17, Grafana/12.0.0, dashboard k8s-pods, panel 2 · range query over 1h in steps of 15s")
	require.Regexp(t, `dashboard k8s-pods\s+13\s`, b.text("#clients"))
	b.picture("activity")
	b.click("#running button")
	b.awaitText("#outcome", "needs a token")
	b.fill("#token", readToken)
	b.click("#running button")
	b.awaitText("#outcome", "not one of auth.admin")
	b.fill("#token", pagesAdminToken)
	b.click("#running button")
	require.ErrorContains(t, <-heavy, "an admin has canceled")
	b.awaitText("#costliest tbody tr", "1 failed")
	require.Contains(t, b.text("#clients tbody tr"), "10.0.9.3")
	require.Regexp(t, `A query was slow.*outcome=canceled client="10.0.9.3, python-requests/2.32".*quantile_over_time`, adapter.Log())
	require.NotContains(t, adapter.Log(), readToken)

	require.NoError(t, ask("vector(1) # "+markup+strings.Repeat("long", 1000), "15", http.Header{"User-Agent": {markup}}))
	b.awaitText("#clients", "<marquee>")
	b.inspect("activity")
	b.follow("#mostFrequent a")
	require.Contains(t, b.text("#took"), "steps of 15s")
}
