package admission

import (
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// tenRules change every series of a fleet and drop none, which would save the store work.
const tenRules = `
- {action: drop, source_labels: [__name__], regex: 'go_gc_.*|process_.*_limit'}
- {action: drop, source_labels: [__name__, le], regex: 'apiserver_.*_bucket;(0\.15|0\.25|0\.35)'}
- {action: keep, source_labels: [job], regex: '.*'}
- {action: labeldrop, regex: 'pod_template_hash|controller_revision_hash'}
- {source_labels: [instance], regex: '(.*):\d+', target_label: host}
- {source_labels: [pod], regex: '(.*)-[a-z0-9]+', target_label: workload}
- {action: labelmap, regex: 'kubernetes_(.*)'}
- {action: lowercase, source_labels: [cluster], target_label: cluster}
- {action: hashmod, source_labels: [instance], modulus: 4, target_label: shard}
- {action: labeldrop, regex: 'shard|kubernetes_.*|pod'}
`

func fleetKeys(series int, replica string) (keys [][]byte) {
	for i := range series {
		ls := labels.FromStrings("__name__", fmt.Sprint("http_requests_", i%500), "__replica__", replica, "cluster", "EU", "instance", fmt.Sprint("host-", i/500, ":9100"),
			"job", "shop", "kubernetes_namespace", "default", "pod", fmt.Sprintf("shop-%x", i/500*7919), "pod_template_hash", "5d4f8c7b9")
		keys = append(keys, serieskey.Append(nil, ls))
	}
	return keys
}

// scrapeOf returns one scrape, in requests of 2,000 series.
func scrapeOf(keys [][]byte, at int64) (bodies [][]byte) {
	var request client.Request
	for i, key := range keys {
		request.Add(key, []int64{at}, []float64{float64(at / 1000 * int64(i%7))})
		if request.Samples == 2000 {
			bodies = append(bodies, request.Take())
		}
	}
	return bodies
}

func fleet(series int, replica string, at int64) [][]byte {
	return scrapeOf(fleetKeys(series, replica), at)
}

// BenchmarkIngest gives the CPU of a sample, from the packed request to the log
// and the head, beside that of a store with no Gate before it. The variants take turns,
// and each figure is a median over the turns. Run it with -benchtime 30x or more.
func BenchmarkIngest(b *testing.B) {
	const series = 200_000
	type variant struct {
		name, replica string
		node          *node
		ratios        []float64
	}
	bare := newNode(b, Policy{})
	bare.handler = remote.NewWriteHandler(bare.store, remote.WriteOptions{})
	variants := []*variant{
		{name: "bare", node: bare},
		{name: "no-rules", node: newNode(b, policyOf(b, "", ""))},
		{name: "ten-rules", node: newNode(b, policyOf(b, "", tenRules))},
		{name: "pair", replica: "a", node: newNode(b, policyOf(b, "__replica__", ""))},
		{name: "pair-ten-rules", replica: "a", node: newNode(b, policyOf(b, "__replica__", tenRules))},
	}
	lone, paired := fleetKeys(series, ""), fleetKeys(series, "a")
	var bareCosts []float64
	for turn := range b.N + 1 {
		at := start + 15_000*int64(turn)
		bodies := map[string][][]byte{"": scrapeOf(lone, at), "a": scrapeOf(paired, at)}
		runtime.GC() // of the above
		costs := make([]time.Duration, len(variants))
		for request := range bodies[""] {
			for i := range variants {
				i = (i + request) % len(variants) // the first to read a body pays for that
				began := cpuTime(b)
				code := variants[i].node.post(bodies[variants[i].replica][request]).Code
				costs[i] += cpuTime(b) - began
				require.Equal(b, http.StatusNoContent, code)
			}
		}
		if turn == 0 {
			b.ReportMetric(float64(costs[2]-costs[0])/series, "ns-to-relabel-a-new-series")
			continue
		}
		bareCosts = append(bareCosts, float64(costs[0])/series)
		for i, v := range variants {
			v.ratios = append(v.ratios, float64(costs[i])/float64(costs[0]))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(bareCosts), "bare-ns/sample")
	b.ReportMetric(float64(variants[2].node.cache.current.Load().size())/series, "cache-B/series")
	for _, v := range variants[1:] {
		b.ReportMetric(median(v.ratios), v.name+"/bare")
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func cpuTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	require.NoError(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
