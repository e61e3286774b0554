//go:build e2e

package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// startThanos returns a Thanos component and its gRPC address.
func startThanos(t *testing.T, args ...string) (*peers.Server, string) {
	server, grpc := &peers.Server{Program: peers.Thanos, Address: peers.FreeAddress(), Ready: "/-/ready", Dir: t.TempDir()}, peers.FreeAddress()
	server.Args = append(args, "--http-address="+server.Address, "--grpc-address="+grpc)
	return start(t, server), grpc
}

func TestThanosGivesTheAnswersOfOnePrometheus(t *testing.T) {
	history := realdata.MustLoad(t, "services")
	var shards [2][]realdata.Series
	for _, s := range history {
		shards[s.Labels.Hash()%2] = append(shards[s.Labels.Hash()%2], s)
	}
	// The sender and the nodes take their settings from deploy/thanos.
	_, sharding, _ := strings.Cut(readFile(t, inCheckout("deploy/thanos/prometheus.yml")), "\nremote_write:")
	queryArgs := []string{"query", "--query.replica-label=dexor_replica", "--query.replica-label=dexor_shard"}
	var nodes []*peers.Server
	for i, name := range []string{"node-0a", "node-0b", "node-1a", "node-1b"} {
		// Their peers have names that only the Compose file gives.
		settings, _, _ := strings.Cut(readFile(t, inCheckout("deploy/thanos/"+name+".yml")), "peers:")
		node := start(t, newAdapter(t, settings))
		if write(t, node.URL(), shards[i/2]); i%2 == 0 {
			admin(t, node.URL(), "compact")
		}
		_, sidecar := startThanos(t, "sidecar", "--prometheus.url="+node.URL())
		nodes, queryArgs = append(nodes, node), append(queryArgs, "--endpoint="+sidecar)
		sharding = strings.ReplaceAll(sharding, name+":9201", node.Address)
	}
	prometheus := start(t, withSet(t, newPrometheus(t, startTarget(t)+"    scrape_native_histograms: true\nremote_write:"+sharding), "services"))
	query, _ := startThanos(t, queryArgs...)

	awaitScrapes(t, prometheus.URL())
	end := time.Now()
	for _, node := range nodes {
		awaitAnswer(t, node.URL(), fmt.Sprintf(`{job="shop"}[1s] @ %d`, end.Unix()+3))
	}
	span := spanOf(history, 100)
	questions := targetQuestions(end, true)
	for _, expr := range append(dashboardQueries, `{__name__=~".+"}`) {
		questions = append(questions, question{expr, span})
	}
	compare := func(t *testing.T) {
		for _, q := range questions {
			q.requireSameAnswer(t, prometheus.URL(), query.URL())
		}
		require.Equal(t, seriesOf(t, prometheus.URL(), span, `{job!=""}`), seriesOf(t, query.URL(), span, `{job!=""}`))
		want, _, _, err := apiOf(t, prometheus.URL()).LabelValues(t.Context(), "__name__", nil, span.Start, end)
		require.NoError(t, err)
		got, _, _, err := apiOf(t, query.URL()).LabelValues(t.Context(), "__name__", nil, span.Start, end)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	t.Run("all nodes", compare)
	nodes[1].Kill()
	t.Run("one node killed", compare)
	nodes[2].Kill()
	t.Run("one node of each shard killed", compare)
	// The comparison can fail: without a whole shard, series are missing.
	nodes[0].Kill()
	require.Len(t, seriesOf(t, query.URL(), span, `{__name__=~".+"}`), len(shards[1]))
}

func TestThanosComposeFile(t *testing.T) {
	prometheus, query := peers.FreeAddress(), peers.FreeAddress()
	compose := composeUp(t, "deploy/thanos/compose.yml", []string{
		"ADAPTER_IMAGE=" + adapterImage(t), "PROMETHEUS_IMAGE=" + peerImage(t, "sender", peers.Prometheus), "THANOS_IMAGE=" + peerImage(t, "thanos", peers.Thanos),
		"PROMETHEUS_PORT=" + portOf(prometheus), "THANOS_PORT=" + portOf(query),
	})
	awaitAnswer(t, "http://"+query, "count(up == 1) == 4")
	all := now(`{job="dexor-adapter"}`)
	agree := func(c *assert.CollectT) {
		require.Equal(c, all.ask(c, "http://"+prometheus), all.ask(c, "http://"+query))
	}
	eventually(t, agree)
	compose("kill", "node-1a")
	eventually(t, agree)
}
