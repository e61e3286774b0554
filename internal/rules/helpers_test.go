package rules

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	minute, hour = int64(60_000), int64(3600_000)
	// origin is an hour before one of the store's partitions ends.
	origin = 720*28*24*hour - hour
)

var promQL = parser.NewParser(parser.Options{})

// node is a Manager on a real store, with a clock that the test moves. Nothing runs by itself.
type node struct {
	*Manager
	t         *testing.T
	dir       string
	db        *store.Store
	clock     atomic.Int64
	log       bytes.Buffer
	settings  string
	rules     string
	blockFrom int
}

// newNode starts at some minutes after the origin, without rules.
func newNode(t *testing.T, minutes int64, settings string) *node {
	n := &node{t: t, dir: t.TempDir(), settings: settings, blockFrom: defaultBlockFrom}
	n.clock.Store(origin + minutes*minute)
	n.open()
	t.Cleanup(func() {
		n.Close()
		require.NoError(t, n.db.Close())
	})
	return n
}

func (n *node) time() time.Time { return time.UnixMilli(n.clock.Load()) }

func (n *node) readConfig() *config.Config {
	require.NoError(n.t, os.WriteFile(filepath.Join(n.dir, "rules.yml"), []byte(n.rules), 0o600))
	require.NoError(n.t, os.WriteFile(filepath.Join(n.dir, "config.yml"), []byte("rule_files: ['rules*.yml']\n"+n.settings), 0o600))
	cfg, err := config.Load(filepath.Join(n.dir, "config.yml"), func(c *config.Config) { c.FitMemory(0) })
	require.NoError(n.t, err)
	return cfg
}

func (n *node) open() {
	options := n.readConfig().StoreOptions(log.NewNopLogger())
	options.Manual, options.Now = true, n.time
	options.Uptime = func() time.Duration { return n.time().Sub(time.UnixMilli(origin)) }
	var err error
	n.db, err = store.Open(n.t.Context(), filepath.Join(n.dir, "data"), options)
	require.NoError(n.t, err)
	n.Manager = New(log.NewLogfmtLogger(log.NewSyncWriter(&n.log)), nil)
	n.now, n.manual = n.time, true
	n.reload(n.rules)
}

func (n *node) reload(rules string) {
	n.rules, n.Manager.blockFrom = rules, n.blockFrom
	cfg := n.readConfig()
	n.db.Apply(cfg.StoreSettings())
	n.Apply(cfg, n.db, admission.New(log.NewNopLogger(), nil).Gate(n.db, cfg.Policy()), query.NewEngine(cfg.Query, n.slog, &fastpath.Counters{}))
}

// crash restarts after some minutes. The Manager gets no chance to save anything.
func (n *node) crash(minutes int64) {
	n.notifier.Stop()
	require.NoError(n.t, n.db.Close())
	n.clock.Add(minutes * minute)
	n.open()
}

// live evaluates the step that is due.
func (n *node) live() {
	for _, g := range n.groups {
		g.restore(n.t.Context())
		g.evaluate(n.t.Context(), g.dueStep())
	}
}

// pass lets minutes go by, with an evaluation at each.
func (n *node) pass(minutes int) {
	for range minutes {
		n.clock.Add(minute)
		n.live()
	}
}

// work does at most some pieces.
func (n *node) work(pieces int) {
	for pieces > 0 && n.fillNext(n.t.Context()) {
		pieces--
	}
}

// settle does all that is pending, and returns the number of pieces.
func (n *node) settle() (pieces int) {
	n.t.Helper()
	n.live()
	for range 2 {
		for n.takeChanges(); n.fillNext(n.t.Context()); pieces++ {
			require.Less(n.t, pieces, 100_000, "the work does not end")
		}
		n.endSeries(n.t.Context())
	}
	require.NoError(n.t, n.save())
	for rule, past := range n.Pasts() {
		require.Empty(n.t, past.Pending, "%s: %s", rule.Name(), past.Failure)
	}
	return pieces
}

func (n *node) past(name string) *Past {
	for rule, past := range n.Pasts() {
		if rule.Name() == name {
			return past
		}
	}
	require.Fail(n.t, "no rule "+name)
	return nil
}

// steady has a value at each minute from first to last, shifted by some milliseconds.
func steady(name string, first, last, shift int64, v float64) series {
	ls, err := promQL.ParseMetric(name)
	if err != nil {
		panic(err)
	}
	s := series{labels: ls}
	for m := first; m <= last; m++ {
		s.points = append(s.points, point{t: origin + m*minute + shift, f: v})
	}
	return s
}

func appendAll(t *testing.T, to storage.AppendableV2, all ...series) {
	app := to.AppenderV2(t.Context())
	for _, s := range all {
		require.NoError(t, appendPoints(app, s.labels, 0, s.points))
	}
	require.NoError(t, app.Commit())
}

func (n *node) send(all ...series) { appendAll(n.t, n.gate, all...) }

func listOf(points []point) chunk.Source { return chunk.List(batchesOf(points, 0)...) }

func (n *node) importAll(all ...series) {
	all = slices.SortedFunc(slices.Values(all), func(a, b series) int { return labels.Compare(a.labels, b.labels) })
	times := timespan.None
	for _, s := range all {
		for _, p := range s.points {
			times = times.Hull(timespan.At(p.t))
		}
	}
	if times.IsEmpty() {
		return
	}
	require.NoError(n.t, n.db.Import(n.t.Context(), times.Min, times.Max, func(mint, maxt int64, add store.AddSeries) error {
		for _, s := range all {
			points := slices.DeleteFunc(slices.Clone(s.points), func(p point) bool { return p.t < mint || p.t > maxt })
			if len(points) > 0 {
				require.NoError(n.t, add(s.labels, listOf(points)))
			}
		}
		return nil
	}))
}

func (n *node) remove(selector string, first, last int64) {
	matchers, err := promQL.ParseMetricSelector(selector)
	require.NoError(n.t, err)
	require.NoError(n.t, n.db.Delete(n.t.Context(), origin+first*minute, origin+last*minute, matchers...))
}

// at returns an instant query's answer at a minute.
func (n *node) at(m int64, expr string) string {
	vector, err := promrules.EngineQueryFunc(n.engine, n.db)(n.t.Context(), expr, time.UnixMilli(origin+m*minute))
	require.NoError(n.t, err)
	var lines []string
	for _, s := range vector {
		lines = append(lines, strings.TrimPrefix(fmt.Sprint(s.Metric.DropReserved(func(name string) bool { return name == "__name__" }), " ", s.F), "{} "))
	}
	slices.Sort(lines)
	return strings.Join(lines, "; ")
}

// runs returns the answers at each minute from first to last, as in "0-9: 1, 10-20: none".
func (n *node) runs(expr string, first, last int64) string {
	var runs []string
	for from := first; from <= last; {
		answer, to := n.at(from, expr), from
		for to < last && n.at(to+1, expr) == answer {
			to++
		}
		if answer == "" {
			answer = "none"
		}
		runs, from = append(runs, fmt.Sprintf("%d-%d: %s", from, to, answer)), to+1
	}
	return strings.Join(runs, ", ")
}

// dump returns the samples of a selector as text, by series.
func dump(t *testing.T, from storage.Queryable, selector string) map[string][]string {
	matchers, err := promQL.ParseMetricSelector(selector)
	require.NoError(t, err)
	q, err := from.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	all, set := map[string][]string{}, q.Select(t.Context(), true, nil, matchers...)
	for set.Next() {
		name, it := set.At().Labels().String(), set.At().Iterator(nil)
		for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
			var p point
			var text string
			if typ == chunkenc.ValFloat {
				p.t, p.f = it.At()
				text = fmt.Sprint(p.f)
			} else {
				p.t, p.h = it.AtFloatHistogram(nil)
				text = p.h.String()
			}
			if p.isStale() {
				text = "stale"
			}
			require.Zero(t, it.AtST(), "a signature shows")
			all[name] = append(all[name], fmt.Sprint(float64(p.t-origin)/float64(minute), " ", text))
		}
		require.NoError(t, it.Err())
	}
	require.NoError(t, set.Err())
	return all
}

// recording returns a file with one group, of pairs of a name and an expression.
func recording(pairs ...string) string {
	text := "groups:\n- name: g\n  rules:\n"
	for pair := range slices.Chunk(pairs, 2) {
		text += fmt.Sprintf("  - {record: %q, expr: %q}\n", pair[0], pair[1])
	}
	return text
}
