//go:build e2e

package e2e

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// release is what users have built programs against, and written data with.
type release struct {
	commit string
	format int
	// source unpacks it. Its dependencies come from the same build cache as ours.
	source  func() (string, error)
	program peers.Program
}

var releases = []*release{newRelease("b166dd4", 1), newRelease("e753a42", 2)}

func newRelease(commit string, format int) *release {
	r := &release{commit: commit, format: format}
	r.source, r.program = sync.OnceValues(r.unpack), sync.OnceValues(r.build)
	return r
}

func (r *release) unpack() (string, error) {
	dir := inCheckout("bin/release-" + r.commit)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return "", err
	}
	archive := dir + ".tar"
	defer os.Remove(archive) //nolint:errcheck // it is in bin/
	if _, err := command(peers.Root(), nil, "git", "archive", "-o", archive, r.commit); err != nil {
		return "", err
	}
	_, err := command(dir, nil, "tar", "-xf", archive)
	return dir, err
}

func (r *release) build() (string, error) {
	dir, err := r.source()
	if err != nil {
		return "", err
	}
	_, err = command(dir, []string{"CGO_ENABLED=0"}, "go", "build", "-buildvcs=false", "-ldflags=-w", "./cmd/dexor-adapter")
	return filepath.Join(dir, "dexor-adapter"), err
}

func (r *release) need(t *testing.T) (source string) {
	source, err := r.source()
	need(t, "a clone that has commit "+r.commit, err)
	return source
}

func (r *release) start(t *testing.T, config string) *peers.Server {
	r.need(t)
	node := newAdapter(t, config)
	node.Program = r.program
	return start(t, node)
}

func TestCompat(t *testing.T) {
	for _, r := range releases {
		t.Run(r.commit+" API", r.testAPI)
		t.Run(r.commit+" settings and metrics", r.testFlagsKeysAndMetrics)
		t.Run(r.commit+" store", r.testStore)
		t.Run(r.commit+" store and bucket", r.testStoreAndBucket)
		if r.format > 1 { // the first release has no import --url
			t.Run(r.commit+" import", r.testImport)
		}
	}
}

func (r *release) testAPI(t *testing.T) {
	source, apidiff := r.need(t), inCheckout("bin/apidiff")
	run(t, "go", "-C", "tools/compat", "build", "-buildvcs=false", "-o", apidiff, "golang.org/x/exp/cmd/apidiff")
	exports := t.TempDir()
	for _, pkg := range []string{"codec", "chunk", "index", "remote"} {
		old := filepath.Join(exports, pkg)
		_, err := command(source, nil, apidiff, "-w", old, "./"+pkg)
		require.NoError(t, err)
		assert.Empty(t, run(t, apidiff, "-incompatible", old, "./"+pkg), pkg)
	}
	// apidiff exits with 0 whatever it finds, so see that it does speak up.
	require.Contains(t, run(t, apidiff, "-incompatible", filepath.Join(exports, "codec"), "./chunk"), "removed")
}

func (r *release) testFlagsKeysAndMetrics(t *testing.T) {
	source := r.need(t)
	runProgram(t, peers.Adapter, "check-config", filepath.Join(source, "config.example.yml"))
	flags := regexp.MustCompile(`--[a-z.-]+`)
	require.Subset(t, flags.FindAllString(runProgram(t, peers.Adapter, "--help"), -1), flags.FindAllString(runProgram(t, r.program, "--help"), -1))

	metricNames := func(program peers.Program) []string {
		node := newAdapter(t, directoryBucket(t.TempDir(), "30d"))
		node.Program = program
		write(t, start(t, node).URL(), noise(0))
		text, err := client.Get(t.Context(), node.URL()+"/metrics")
		require.NoError(t, err)
		return regexp.MustCompile(`# TYPE (dexor|prometheus)_.*`).FindAllString(string(text), -1)
	}
	old := metricNames(r.program)
	require.NotEmpty(t, old)
	require.Subset(t, metricNames(peers.Adapter), old)
}

func directoryBucket(dir, localRetention string) string {
	return "bucket: {type: FILESYSTEM, prefix: node, config: {directory: " + dir + "}, lease_duration: 1s, local_retention: " + localRetention + "}"
}

// history is what a test has the release store.
type history struct {
	floats []realdata.Series
	// recent is a time whose blocks stay on disk.
	recent time.Time
}

var floatsOnly = labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "latency")

// writeHistory leaves old and recent blocks, a histogram, an annex, and a delete that no block has taken in.
func (r *release) writeHistory(t *testing.T, url string) *history {
	h := &history{floats: realdata.Containers(1, 4), recent: time.Now().Add(-time.Hour).Truncate(time.Second)}
	write(t, url, h.floats)
	h.add(t, url, "recent")
	at := h.recent.UnixMilli()
	sample := &histogram.Histogram{Count: 3, Sum: 4.5, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []int64{1, 1}}
	request, err := (&prompb.WriteRequest{
		Timeseries: []prompb.TimeSeries{{
			Labels:     []prompb.Label{{Name: "__name__", Value: "latency"}},
			Histograms: []prompb.Histogram{prompb.FromIntHistogram(at, sample)},
			Exemplars:  []prompb.Exemplar{{Labels: []prompb.Label{{Name: "trace_id", Value: "abc123"}}, Value: 2, Timestamp: at}},
		}},
		Metadata: []prompb.MetricMetadata{{MetricFamilyName: "latency", Type: prompb.MetricMetadata_HISTOGRAM, Help: "Time to answer."}},
	}).Marshal()
	require.NoError(t, err)
	require.NoError(t, client.Send(t.Context(), url, snappy.Encode(nil, request)))
	admin(t, url, "compact")

	doomed := h.floats[0].Labels.Get("__name__")
	admin(t, url, "delete_series?match[]="+doomed)
	h.floats = slices.DeleteFunc(h.floats, func(s realdata.Series) bool { return s.Labels.Get("__name__") == doomed })
	if r.format == 1 { // later releases clean at once, and testdata has their tombstones
		require.Positive(t, metric(t, url, "dexor_tombstones"))
	}
	return h
}

func (h *history) add(t *testing.T, url, name string) {
	at := h.recent.UnixMilli()
	series := realdata.Series{Labels: labels.FromStrings("__name__", name), Times: []int64{at, at + 1}, Values: []float64{0.1, math.Inf(1)}}
	write(t, url, []realdata.Series{series})
	h.floats = append(h.floats, series)
	slices.SortFunc(h.floats, func(a, b realdata.Series) int { return labels.Compare(a.Labels, b.Labels) })
}

// leaveInLog writes a new series, and overwrites a sample of an old block.
func (h *history) leaveInLog(t *testing.T, url string) {
	h.add(t, url, "logged")
	old := h.floats[0]
	old.Values[1] = -42
	write(t, url, []realdata.Series{{Labels: old.Labels, Times: old.Times[1:2], Values: old.Values[1:2]}})
	require.Positive(t, metric(t, url, "dexor_head_samples"))
}

func (h *history) requireWhole(t *testing.T, url string) {
	t.Helper()
	for _, mode := range client.Modes {
		got, err := client.Read(t.Context(), url, mode, math.MinInt64, math.MaxInt64, realdata.Everything, floatsOnly)
		require.NoError(t, err)
		require.NoError(t, realdata.Diff(h.floats, got), mode)
	}
	for route, want := range map[string]string{
		"metadata":                      "Time to answer.",
		"query_exemplars?query=latency": "abc123",
		"query?query=histogram_sum(latency)&time=" + h.recent.UTC().Format(time.RFC3339): `"4.5"`,
	} {
		answer, err := client.Get(t.Context(), url+"/api/v1/"+route)
		require.NoError(t, err)
		require.Contains(t, string(answer), want)
	}
	require.Zero(t, metric(t, url, "dexor_damaged_files"))
}

// upgrade takes a node's data through all that this version does to it.
func (h *history) upgrade(t *testing.T, node *peers.Server) {
	t.Helper()
	verify := func() {
		said, err := verifyNode(t, node)
		require.NoError(t, err)
		require.Contains(t, said, "is intact")
	}
	node.Kill()
	if _, err := os.Stat(node.Data()); err == nil {
		verify()
	}
	node.Program = peers.Adapter
	h.requireWhole(t, start(t, node).URL())
	h.add(t, node.URL(), "upgraded")
	admin(t, node.URL(), "compact")
	h.requireWhole(t, node.URL())
	require.Zero(t, metric(t, node.URL(), "dexor_tombstones"))
	require.NoError(t, node.Stop())
	verify()
	restart(t, node)
	h.requireWhole(t, node.URL())
}

func (r *release) testStore(t *testing.T) {
	node := r.start(t, "")
	h := r.writeHistory(t, node.URL())
	h.leaveInLog(t, node.URL())
	h.upgrade(t, node)
}

func (r *release) testStoreAndBucket(t *testing.T) {
	for _, disk := range []string{"kept", "lost"} {
		t.Run("with the disk "+disk, func(t *testing.T) {
			node := r.start(t, directoryBucket(t.TempDir(), "30d"))
			h := r.writeHistory(t, node.URL())
			eventually(t, func(c *assert.CollectT) { // the delete's rewrite may fall between the two readings
				evicted := metric(c, node.URL(), "dexor_block_evicted_bytes")
				require.Positive(c, evicted)
				require.Less(c, evicted, metric(c, node.URL(), "dexor_block_bytes"))
			})
			deleted := float64(time.Now().UnixNano()) / 1e9
			admin(t, node.URL(), "delete_series?match[]=recent&end=1") // deletes nothing, and starts a round of uploads
			eventually(t, func(c *assert.CollectT) {
				require.Greater(c, metric(c, node.URL(), "dexor_bucket_synced_timestamp_seconds"), deleted)
			})
			if disk == "kept" {
				h.leaveInLog(t, node.URL())
			} else {
				node.Kill()
				require.NoError(t, os.RemoveAll(node.Data()))
			}
			h.upgrade(t, node)
			wipeAndRestart(t, node)
			h.requireWhole(t, node.URL())
		})
	}
}

func (r *release) testImport(t *testing.T) {
	source, target := r.start(t, ""), start(t, newAdapter(t, ""))
	write(t, source.URL(), noise(1))
	for _, flags := range [][]string{nil, {"--keep-existing"}} {
		runProgram(t, r.program, slices.Concat([]string{"import", "--url", target.URL()}, flags, []string{source.URL()})...)
		requireSeries(t, target.URL(), noise(1))
	}
}
