package admission

import (
	"bytes"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

const start = 1_700_000_000_000

func policyOf(tb testing.TB, replicaLabel, rules string) Policy {
	var parsed []*relabel.Config
	require.NoError(tb, yaml.Unmarshal([]byte(rules), &parsed))
	for _, rule := range parsed {
		require.NoError(tb, CheckRule(rule))
	}
	return Policy{
		Limits: validate.Rules{MaxLabels: 12, MaxLabelBytes: 1000, MaxFuture: time.Hour},
		HA:     ha.Options{ReplicaLabel: replicaLabel, Failover: 30 * time.Second}, Relabel: parsed,
	}
}

func parseLabels(tb testing.TB, text string) labels.Labels {
	ls, err := parser.NewParser(parser.Options{}).ParseMetric(text)
	require.NoError(tb, err)
	return ls
}

// node is a store behind a Gate and the handler of remote write.
type node struct {
	*Gate
	tb      testing.TB
	handler http.Handler
}

func newNode(tb testing.TB, policy Policy) *node {
	dir, options := "/data", store.Options{FS: simfs.New(), Manual: true, Annex: annex.Limits{Metadata: 10, Exemplars: 10}}
	if _, timed := tb.(*testing.B); timed { // the simulated disk copies a file at each sync
		dir, options.FS = tb.TempDir(), nil
	}
	db, err := store.Open(tb.Context(), dir, options)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = db.Close() })
	gate := New(log.NewNopLogger(), nil).Gate(db, policy)
	return &node{Gate: gate, tb: tb, handler: remote.NewWriteHandler(gate, remote.WriteOptions{})}
}

func (n *node) post(body []byte) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	n.handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body)))
	return answer
}

// send writes a sample of each series, and returns the text of the answer.
func (n *node) send(t int64, series ...string) string {
	var request client.Request
	for _, text := range series {
		request.Add(serieskey.Append(nil, parseLabels(n.tb, text)), []int64{t}, []float64{1})
	}
	return n.post(request.Take()).Body.String()
}

// stored returns the number of samples of each series.
func (n *node) stored() map[string]int {
	q, err := n.store.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(n.tb, err)
	defer q.Close()
	all, err := realdata.Collect(q.Select(n.tb.Context(), true, nil))
	require.NoError(n.tb, err)
	counts := map[string]int{}
	for _, s := range all {
		counts[s.Labels.String()] = len(s.Times)
	}
	return counts
}
