package ship

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

const (
	dataDir  = "/data"
	delay    = 48 * time.Hour
	localAge = 30 * 24 * time.Hour
)

var errDown = errors.New("connection refused")

// world is one prefix and one clock.
type world struct {
	*simbucket.Bucket
	t   *testing.T
	now time.Time
	log strings.Builder
}

func newWorld(t *testing.T) *world {
	return &world{Bucket: simbucket.New(), t: t, now: time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)}
}

func (w *world) pass(d time.Duration) { w.now = w.now.Add(d) }

func (w *world) client() *bucket.Bucket {
	return bucket.New(w.Connect, bucket.Options{CacheBytes: 1 << 20, Timeout: time.Minute, Lease: 30 * time.Microsecond, DeleteDelay: delay})
}

// failing makes the requests of one kind fail, for names with a suffix.
func (w *world) failing(kind, suffix string) {
	w.SetHook(func(op simbucket.Op) error {
		if (kind == "" || op.Kind == kind) && strings.HasSuffix(op.Name, suffix) {
			return errDown
		}
		return nil
	})
}

func (w *world) blocks() []string {
	return slices.DeleteFunc(w.Names(), func(name string) bool { return !strings.HasSuffix(name, ".block") })
}

func (w *world) published() *manifest.Manifest {
	m, err := manifest.Decode("published", w.Objects()[manifest.FileName])
	require.NoError(w.t, err)
	return m
}

// requireRefusal also checks that nothing was written.
func (w *world) requireRefusal(fs *simfs.FS, want string) {
	w.t.Helper()
	w.TakeWrites()
	_, err := w.tryStart(fs)
	require.ErrorIs(w.t, err, ErrRefused)
	require.ErrorContains(w.t, err, want)
	require.Empty(w.t, w.TakeWrites())
}

// node is a Shipper on a Catalog, with no more of a store.
type node struct {
	*Shipper
	w  *world
	fs *simfs.FS
}

func (w *world) dir(fs *simfs.FS) *catalog.Dir {
	require.NoError(w.t, vfs.MakeDirs(fs, dataDir))
	return &catalog.Dir{FS: fs, Root: dataDir, Logger: log.NewLogfmtLogger(&w.log)}
}

func (w *world) tryStart(fs *simfs.FS) (*node, error) {
	w.pass(time.Second)
	dir, client := w.dir(fs), w.client()
	damage := catalog.NewDamageLog(dir)
	m, err := catalog.ReadManifest(dir, damage)
	require.NoError(w.t, err)
	m, err = Attach(w.t.Context(), client, dir, m, w.now)
	if err != nil {
		return nil, err
	}
	if m == nil {
		m = &manifest.Manifest{}
	}
	c := catalog.New(catalog.Options{Dir: dir, Damage: damage, Cache: block.NewCache(1 << 20), Bucket: client, Now: func() time.Time { return w.now }}, m)
	require.NoError(w.t, c.CheckBlocks(w.t.Context()))
	_, err = c.Recover()
	require.NoError(w.t, err)
	none := func() int64 { return 0 }
	s := New(Options{Catalog: c, Metrics: task.NewMetrics(), LocalAge: func() time.Duration { return localAge }, IndexBytes: none, SpareBytes: none})
	s.Start(w.t.Context())
	return &node{s, w, fs}, nil
}

func (w *world) start(fs *simfs.FS) *node {
	w.t.Helper()
	n, err := w.tryStart(fs)
	require.NoError(w.t, err)
	return n
}

// restart is kill -9 and a start.
func (n *node) restart() *node { return n.w.start(n.fs.Kill()) }

func (n *node) ship() *node {
	n.w.t.Helper()
	require.NoError(n.w.t, n.Ship(n.w.t.Context()))
	return n
}

// idle is one look of the background loop.
func (n *node) idle() {
	n.w.t.Helper()
	require.NoError(n.w.t, n.shipIfDue(n.w.t.Context()))
}

func (n *node) current() *manifest.Manifest { return n.Catalog.Current().Manifest }

func (n *node) names() []string { return manifest.Names(n.current().Blocks) }

// add writes a block of a few pages that ends now, in place of some others, and returns its name.
func (n *node) add(replaced ...string) string {
	samples := chunk.Samples{Type: chunkenc.ValFloat}
	for i := range int64(3000) {
		samples.Times = append(samples.Times, n.w.now.UnixMilli()-3000+i)
		samples.Floats = append(samples.Floats, 1/float64(i+3))
	}
	blocks, err := n.Catalog.Stage(n.w.t.Context(), catalog.NewBlock{Mask: overlay.ShowAll(), Fill: func(add catalog.AddSeries) error {
		return add(labels.FromStrings("__name__", "up"), chunk.List(samples))
	}})
	require.NoError(n.w.t, err)
	require.NoError(n.w.t, n.Catalog.Commit(catalog.Update{Written: blocks, Edit: func(m *manifest.Manifest) {
		m.Blocks = slices.DeleteFunc(m.Blocks, func(b manifest.Block) bool { return slices.Contains(replaced, b.Name()) })
		m.FirstSegment++
	}}))
	return blocks[0].Block.Name()
}

func (n *node) onDisk() []string { return n.current().Files(manifest.IsOnDisk) }

func (n *node) waiting() (names []string) {
	return n.current().Files(func(b *manifest.Block) bool { return !b.Uploaded })
}

func (n *node) file(name string) []byte {
	contents, err := n.Catalog.Dir.ReadFile(name)
	require.NoError(n.w.t, err)
	return contents
}

func flipped(contents []byte) []byte {
	contents = slices.Clone(contents)
	contents[100] ^= 1
	return contents
}

func (n *node) flip(name string) { n.fs.Edit(filepath.Join(dataDir, name), flipped) }

// readAll reads every page of every block, as queries in time do.
func (n *node) readAll() error {
	var errs []error
	for _, h := range n.Catalog.Current().Handles {
		errs = append(errs, checkPages(n.w.t.Context(), h))
	}
	return errors.Join(errs...)
}

func valueOf(t *testing.T, metric prometheus.Collector) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metric)
	families, err := registry.Gather()
	require.NoError(t, err)
	m := families[0].GetMetric()[0]
	return m.GetGauge().GetValue() + m.GetCounter().GetValue()
}
