package peer

import (
	"context"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const (
	second = int64(1000)
	hour   = 60 * minute
	day    = 24 * hour
	// start is the tests' first present, in 2023.
	start = 700*28*day + 20*day
)

// testNode is a store with a Node, behind a server that outlasts restarts.
type testNode struct {
	*testing.T
	clock  *atomic.Int64
	fs     *simfs.FS
	url    string
	peers  []*testNode
	yaml   string
	db     *store.Store
	rules  *admission.Admission
	gate   *admission.Gate
	node   *Node
	served atomic.Pointer[Node]
	down   atomic.Bool
	// beforeRead, if set, runs before each answer with samples, and may give its own.
	beforeRead atomic.Pointer[func(http.ResponseWriter, *http.Request) (answered bool)]
}

func newTestNode(t *testing.T, clock *atomic.Int64, yaml string) *testNode {
	n := &testNode{T: t, clock: clock, fs: simfs.New(), yaml: yaml}
	server := httptest.NewServer(n)
	t.Cleanup(server.Close)
	n.url = server.URL
	return n
}

// newPair returns two nodes that list each other.
func newPair(t *testing.T, yamlA, yamlB string) (a, b *testNode) {
	clock := new(atomic.Int64)
	clock.Store(start)
	a, b = newTestNode(t, clock, yamlA), newTestNode(t, clock, yamlB)
	a.peers, b.peers = []*testNode{b}, []*testNode{a}
	a.open()
	b.open()
	return a, b
}

func (n *testNode) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch hook := n.beforeRead.Load(); {
	case n.down.Load():
		http.Error(w, "down", http.StatusServiceUnavailable)
	case r.URL.Path == TallyPath:
		n.served.Load().ServeTally(w, r)
	case r.URL.Path == MetadataPath:
		n.served.Load().ServeMetadata(w, r)
	case hook == nil || !(*hook)(w, r):
		n.served.Load().ServeSamples(w, r)
	}
}

func (n *testNode) config() *config.Config {
	path := filepath.Join(n.TempDir(), "config.yml")
	require.NoError(n, os.WriteFile(path, []byte(n.yaml), 0o600))
	cfg, err := config.Load(path, nil)
	require.NoError(n, err)
	for _, peer := range n.peers {
		cfg.Peers = append(cfg.Peers, config.Peer{URL: peer.url})
	}
	return cfg
}

func (n *testNode) open() {
	began := n.clock.Load()
	db, err := store.Open(n.Context(), "/data", store.Options{
		FS: n.fs, Manual: true, Settings: n.config().StoreSettings(), Annex: n.config().StoreOptions(nil).Annex,
		Now:    func() time.Time { return time.UnixMilli(n.clock.Load()) },
		Uptime: func() time.Duration { return time.Duration(n.clock.Load()-began) * time.Millisecond },
	})
	require.NoError(n, err)
	node := New(log.NewNopLogger(), nil)
	n.Cleanup(func() {
		node.Close()
		_ = db.Close()
	})
	n.db, n.node, n.rules, node.Manual = db, node, admission.New(log.NewNopLogger(), nil), true
	n.reload(n.yaml)
	n.served.Store(node)
}

func (n *testNode) reload(yaml string) {
	n.yaml = yaml
	cfg := n.config()
	n.db.Apply(cfg.StoreSettings())
	n.gate = n.rules.Gate(n.db, cfg.Policy())
	n.node.Apply(cfg, n.db, n.gate)
}

func (n *testNode) restart() {
	require.NoError(n, n.db.Close())
	n.open()
}

func (n *testNode) wipe() {
	n.fs = simfs.New()
	n.open()
}

func (n *testNode) status() Status { return n.node.Statuses()[0] }

// repair runs rounds on all nodes, and then requires that they are at rest.
func repair(nodes ...*testNode) {
	rounds := func() (compared int64) {
		for _, n := range nodes {
			n.Helper()
			require.NoError(n, n.node.Round(n.Context()))
			for _, s := range n.node.Statuses() {
				compared += s.Compared
			}
		}
		return compared
	}
	rounds()
	rounds()
	require.Equal(nodes[0], rounds(), rounds(), "at rest")
}

type sample struct {
	start, t int64
	v        float64
}

// scrapes returns a sample every 15 seconds, whose value is its time.
func scrapes(from, until int64) (all []sample) {
	for t := from; t < until; t += 15 * second {
		all = append(all, sample{t: t, v: float64(t)})
	}
	return all
}

func series(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", name}, more...)...)
}

func named(name string) *labels.Matcher {
	return labels.MustNewMatcher(labels.MatchEqual, "__name__", name)
}

// appendAll passes over refusals, as a sender does.
func appendAll(t require.TestingT, to storage.AppenderV2, ls labels.Labels, samples []sample) storage.AppenderV2 {
	for _, s := range samples {
		if _, err := to.Append(0, ls, s.start, s.t, s.v, nil, nil, storage.AppendV2Options{}); validate.ReasonOf(err) == "" {
			require.NoError(t, err)
		}
	}
	return to
}

func (n *testNode) write(ls labels.Labels, samples []sample) {
	require.NoError(n, appendAll(n, n.gate.AppenderV2(context.Background()), ls, samples).Commit())
}

func (n *testNode) read(name string) (all []sample) {
	q, err := n.db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(n, err)
	defer q.Close()
	set := q.Select(signature.Show(n.Context()), true, nil, named(name))
	for set.Next() {
		it := set.At().Iterator(nil)
		for it.Next() != chunkenc.ValNone {
			t, v := it.At()
			all = append(all, sample{it.AtST(), t, v})
		}
		require.NoError(n, it.Err())
	}
	require.NoError(n, set.Err())
	return all
}

func (n *testNode) compact() { require.NoError(n, n.db.Compact(n.Context())) }
