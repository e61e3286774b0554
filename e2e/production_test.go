//go:build e2e

package e2e

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// walkthrough goes through the examples of docs/production.md in their order, so that none is left out.
type walkthrough struct {
	*manual
	examples                 []string
	shortcuts                string
	prometheus, nodeA, nodeB *peers.Server
	backups                  map[*peers.Server]string
}

func newWalkthrough(t *testing.T, prometheus *peers.Server) *walkthrough {
	w := &walkthrough{prometheus: prometheus, nodeA: peers.NewAdapter(t.TempDir()), nodeB: peers.NewAdapter(t.TempDir())}
	w.manual = newManual(t, "docs/production.md", w.nodeA.Dir, nil)
	w.backups = map[*peers.Server]string{w.nodeA: t.TempDir(), w.nodeB: t.TempDir()}
	hosts := strings.NewReplacer("node-a:9201", w.nodeA.Address, "node-b:9201", w.nodeB.Address, "prometheus:9090", prometheus.Address, "/mnt/backup", w.backups[w.nodeA])
	for _, block := range codeBlock.FindAllStringSubmatch(w.page, -1) {
		w.examples = append(w.examples, hosts.Replace(block[2][1:]))
	}
	return w
}

// next takes the next example, which must have some text.
func (w *walkthrough) next(text string) string {
	w.t.Helper()
	require.NotEmpty(w.t, w.examples, text)
	example := w.examples[0]
	require.Contains(w.t, example, text)
	w.examples = w.examples[1:]
	return example
}

func (w *walkthrough) do(text string) string {
	w.t.Helper()
	return w.run(w.shortcuts, w.next(text))
}

// await repeats the next example until it succeeds, and what it prints matches a pattern.
func (w *walkthrough) await(text, pattern string) {
	w.t.Helper()
	script := w.shortcuts + w.next(text)
	require.EventuallyWithT(w.t, func(c *assert.CollectT) {
		said, err := command(w.dir, w.env, "bash", "-euc", script)
		require.NoError(c, err)
		require.Regexp(c, pattern, said)
	}, 3*time.Minute, 500*time.Millisecond)
}

func (w *walkthrough) addToConfig() {
	w.t.Helper()
	configure(w.t, w.nodeA, "config.yml", readFile(w.t, filepath.Join(w.dir, "config.yml"))+w.next("# config.yml"))
}

// reload also wants no warning, from check-config or from the server.
func (w *walkthrough) reload() {
	w.t.Helper()
	said := w.do("reload")
	require.Contains(w.t, said, "Reloaded the configuration.")
	require.NotContains(w.t, said, "Warning")
}

// addToPrometheus adds the next example's lists to those in prometheus.yml.
func (w *walkthrough) addToPrometheus() {
	w.t.Helper()
	var settings, added map[string]yaml.Node
	require.NoError(w.t, yaml.Unmarshal([]byte(readFile(w.t, filepath.Join(w.prometheus.Dir, "prometheus.yml"))), &settings))
	require.NoError(w.t, yaml.Unmarshal([]byte(w.next("# prometheus.yml")), &added))
	for key, list := range added {
		settings[key] = yaml.Node{Kind: yaml.SequenceNode, Content: append(settings[key].Content, list.Content...)}
	}
	text, err := yaml.Marshal(settings)
	require.NoError(w.t, err)
	configure(w.t, w.prometheus, "prometheus.yml", string(text))
	w.run("curl -sS --fail-with-body -X POST " + w.prometheus.URL() + "/-/reload") // which answers once it has taken effect
}

// copyTo copies files from the first node.
func (w *walkthrough) copyTo(server *peers.Server, names ...string) {
	for _, name := range names {
		configure(w.t, server, name, strings.ReplaceAll(readFile(w.t, filepath.Join(w.dir, name)), w.backups[w.nodeA], w.backups[server]))
	}
}

func (w *walkthrough) startNode(node *peers.Server) {
	w.t.Helper()
	node.Args = strings.Fields(strings.Replace(w.next("dexor-adapter --config.file"), "=:9201", "="+node.Address, 1))[1:]
	start(w.t, node)
}

// urlWithToken has the read token as a password.
func (w *walkthrough) urlWithToken(node *peers.Server) string {
	return "http://grafana:" + url.QueryEscape(strings.TrimSpace(readFile(w.t, filepath.Join(w.dir, "read.token")))) + "@" + node.Address
}

// prometheusWithHistory scrapes one target, records a rule, and has an hour of two other targets from some time ago.
func prometheusWithHistory(t *testing.T, from time.Time) *peers.Server {
	settings := strings.Replace(startTarget(t), "global: {", withExternal+"evaluation_interval: 1s, ", 1) + "rule_files: [own.yml]\n"
	prometheus := configure(t, newPrometheus(t, settings, "--web.enable-lifecycle"), "own.yml", sumRule)
	var history strings.Builder
	for _, instance := range []string{"x", "y"} {
		for minute := range int64(60) {
			fmt.Fprintf(&history, "up{job=\"old\",instance=%q} 1 %d\n", instance, from.Unix()+60*minute)
		}
	}
	configure(t, prometheus, "history.om", history.String()+"# EOF\n")
	runProgram(t, peers.Promtool, "tsdb", "create-blocks-from", "openmetrics", filepath.Join(prometheus.Dir, "history.om"), prometheus.Data())
	return start(t, prometheus)
}

func TestFromNothingToProductionByTheDocs(t *testing.T) {
	t.Parallel()
	old := time.Now().Add(-3 * time.Hour).Truncate(time.Minute) // so recent that Prometheus reads back in every query
	w := newWalkthrough(t, prometheusWithHistory(t, old))
	awaitScrapes(t, w.prometheus.URL())
	beforeTheAdapter := time.Now().Add(-2 * time.Second).Truncate(time.Second)

	w.do(".token")
	configure(t, w.nodeA, "config.yml", "rules: {evaluation_interval: 5s, query_offset: 10s}\n") // spares the test minutes of waiting
	w.addToConfig()
	w.startNode(w.nodeA)
	w.shortcuts = w.next("reload() {")

	w.addToConfig()
	w.reload()

	w.copyTo(w.prometheus, "write.token", "read.token")
	w.addToPrometheus()
	w.await("ask", `"job":"shop"`)

	require.Regexp(t, allChecked, w.do("import"))

	configure(t, w.nodeA, "rules.yml", w.next("# rules.yml"))
	w.addToConfig()
	w.reload()
	w.await("job:up:sum", `"job":"old"`)

	w.addToConfig()
	w.reload()
	w.await("--list", ` whole$`)
	require.Contains(t, w.do("restore"), "trial is intact")

	w.addToConfig()
	w.reload()
	w.copyTo(w.nodeB, "config.yml", "rules.yml", "write.token", "read.token", "admin.token")
	w.startNode(w.nodeB)
	w.addToPrometheus()
	w.await("/-/caught-up", "")
	require.NotEmpty(t, question{"sum(up) == 2", v1.Range{End: old}}.ask(t, w.urlWithToken(w.nodeB)), "caught up means that it has the history")

	configure(t, w.prometheus, "alerts.yml", readFile(t, inCheckout("deploy/alerts.yml")))
	w.addToPrometheus()

	w.addToPrometheus()
	w.await("sum(up)", `^(.*"value":\[[\d.]+,"3"\].*(\n|$)){3}$`)
	require.Empty(t, w.examples)

	end := time.Now().Truncate(time.Second)
	w.requireAllAgree(v1.Range{Start: old, End: old.Add(time.Hour), Step: time.Minute})
	w.requireAllAgree(v1.Range{Start: beforeTheAdapter, End: end, Step: time.Second})
	awaitCleanAnswer(t, w.prometheus.URL(), `sum(up) == 3 and sum(all:up) == 3 and max(max_over_time(all:up[1h])) == 3`)
	require.Empty(t, now(`ALERTS{alertstate="firing"}`).ask(t, w.prometheus.URL()))
	require.Zero(t, metric(t, w.prometheus.URL(), "prometheus_remote_storage_samples_failed_total"))
}

// requireAllAgree wants Prometheus's sum(up) from each node, and from the nodes' recording rule at its own steps.
func (w *walkthrough) requireAllAgree(span v1.Range) {
	w.t.Helper()
	ofRule := v1.Range{Start: span.Start.Truncate(5 * time.Second).Add(5 * time.Second), End: span.End, Step: max(span.Step, 5*time.Second)}
	require.EventuallyWithT(w.t, func(c *assert.CollectT) {
		for _, node := range []*peers.Server{w.nodeA, w.nodeB} {
			for _, expr := range []string{`sum(up)`, `sum(count_over_time(up[1m]))`} {
				want := question{expr, span}.ask(c, w.prometheus.URL())
				require.NotEmpty(c, want)
				require.Equal(c, want, question{expr, span}.ask(c, w.urlWithToken(node)), expr)
			}
			require.Equal(c, question{`sum(up)`, ofRule}.ask(c, w.prometheus.URL()), question{`sum(job:up:sum)`, ofRule}.ask(c, w.urlWithToken(node)))
		}
	}, 3*time.Minute, time.Second)
}
