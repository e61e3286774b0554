package migrate

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

func answer[T string | []string | []labels.Labels | map[string]string | json.RawMessage](w http.ResponseWriter, data T) {
	text, _ := json.Marshal(data)
	fmt.Fprintf(w, `{"status":"success","data":%s}`, text)
}

// querierOf reads the times of a request, which must be in RFC 3339.
func querierOf(r *http.Request, of storage.Queryable) storage.Querier {
	from, startErr := time.Parse(time.RFC3339, r.FormValue("start"))
	to, endErr := time.Parse(time.RFC3339, r.FormValue("end"))
	q, err := of.Querier(from.UnixMilli(), to.UnixMilli())
	if startErr != nil || endErr != nil || err != nil {
		panic(fmt.Sprint(startErr, endErr, err))
	}
	return q
}

// prometheusOn has Prometheus's own handler of remote read, and the routes that tell what it is.
func prometheusOn(db storage.SampleAndChunkQueryable, settings string) *http.ServeMux {
	cfg, err := promconfig.Load(settings, quiet)
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/api/v1/read", promremote.NewReadHandler(quiet, nil, db, func() promconfig.Config { return *cfg }, 0, 1, 1))
	mux.HandleFunc("/api/v1/status/buildinfo", func(w http.ResponseWriter, _ *http.Request) { answer(w, map[string]string{"version": "3"}) })
	mux.HandleFunc("/api/v1/status/config", func(w http.ResponseWriter, _ *http.Request) { answer(w, map[string]string{"yaml": cfg.String()}) })
	mux.HandleFunc("/api/v1/labels", func(w http.ResponseWriter, r *http.Request) {
		q := querierOf(r, db)
		defer q.Close()
		names, _, _ := q.LabelNames(r.Context(), nil)
		answer(w, names)
	})
	mux.HandleFunc("/api/v1/series", func(w http.ResponseWriter, r *http.Request) {
		q := querierOf(r, db)
		defer q.Close()
		selector, _ := config.ParseSelector(r.FormValue("match[]"))
		var all []labels.Labels
		for set := q.Select(r.Context(), true, nil, selector...); set.Next(); {
			all = append(all, set.At().Labels())
		}
		answer(w, all)
	})
	return mux
}

func scrape(t *testing.T, to storage.Appendable, ls labels.Labels, at int64, v float64) {
	t.Helper()
	appender := to.Appender(t.Context())
	_, err := appender.Append(0, ls, at, v)
	require.NoError(t, err)
	require.NoError(t, appender.Commit())
}

func TestLateSamplesOnADayWithoutOthers(t *testing.T) {
	options := tsdb.DefaultOptions()
	options.OutOfOrderTimeWindow = math.MaxInt64 / 4
	from, err := tsdb.Open(t.TempDir(), nil, nil, options, nil)
	require.NoError(t, err)
	defer from.Close()
	for _, at := range []int64{start, start - 3*24*60*minute, 0, -5} {
		scrape(t, from, labelsOf("up"), at, 1)
	}
	to := newStore(t)
	mustImport(t, to, listen(t, prometheusOn(from, "global: {}")))
	require.Len(t, dumpAll(t, to), 4)
}

func TestServerThatGivesFewerSamplesThanItCounts(t *testing.T) {
	from := newStore(t)
	appendOne(t, from, "up", start, 1)
	appendOne(t, from, "other", start, 1)
	for count, isWhole := range map[int]bool{1: true, 2: false} {
		mux := prometheusOn(from, "global: {}")
		mux.HandleFunc("/api/v1/query", func(w http.ResponseWriter, r *http.Request) {
			require.Equal(t, `sum(count_over_time({__name__=~".+",__name__="up"}[86399999ms]))`, r.FormValue("query"))
			answer(w, json.RawMessage(fmt.Sprintf(`{"result":[{"value":[1,"%d"]}]}`, count)))
		})
		o, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), listen(t, mux))
		require.Equal(t, isWhole, err == nil, err)
		require.Equal(t, isWhole, !strings.Contains(o.said, "the server counts 2 samples"))
	}
}

func TestPrometheusWithRemoteRead(t *testing.T) {
	adapter, other := newStore(t), newStore(t)
	appendOne(t, adapter, "of_the_adapter", start, 1)
	appendOne(t, other, "of_another_store", start, 1)
	adapterURL, otherURL := listen(t, routesOf(t, adapter, "external_labels: {shard: a}")), listen(t, prometheusOn(other, "global: {}"))
	own := openPrometheus(t, t.TempDir(), chunkenc.EncXOR)
	defer own.Close()
	scrape(t, own, labelsOf("own"), start, 1)
	entry := func(url, more string) string {
		return fmt.Sprintf("{url: %q, filter_external_labels: false, %s}", url+"/api/v1/read", more)
	}
	for entries, isRefused := range map[string]bool{
		entry(adapterURL, ""):                                    false,
		entry(adapterURL, "read_recent: true"):                   false,
		entry(otherURL, "required_matchers: {job: archive}"):     false,
		entry(otherURL, ""):                                      true,
		entry(adapterURL, "") + "," + entry(otherURL, "name: b"): true,
	} {
		settings := "global: {external_labels: {cluster: eu}}\nremote_read: [" + entries + "]"
		cfg, err := promconfig.Load(settings, quiet)
		require.NoError(t, err)
		remote := promremote.NewStorage(quiet, nil, func() (int64, error) { return start + 240*minute, nil }, t.TempDir(), time.Second, nil, false)
		require.NoError(t, remote.ApplyConfig(cfg))
		to := newStore(t)
		_, err = importTo(t.Context(), LocalTarget(to, testPolicy), listen(t, prometheusOn(storage.NewFanout(quiet, own, remote), settings)))
		require.NoError(t, remote.Close())
		if isRefused {
			require.ErrorContains(t, err, "take remote_read out")
			require.Empty(t, dumpAll(t, to))
		} else {
			require.NoError(t, err)
			require.Equal(t, []string{fmt.Sprint(`{__name__="own", cluster="eu"} float 0 `, start, " 1")}, dumpAll(t, to))
		}
	}
}

// logOnly has 100 scrapes of 20 series in each of three segments, and nothing else.
func logOnly(t *testing.T) (dir string) {
	dir = t.TempDir()
	for segment := range int64(3) {
		db := openPrometheus(t, dir, chunkenc.EncXOR)
		for i := range int64(100) {
			appender := db.Appender(t.Context())
			for series := range 20 {
				_, err := appender.Append(0, labelsOf(fmt.Sprint("m", series)), start+1000*(100*segment+i), float64(i))
				require.NoError(t, err)
			}
			require.NoError(t, appender.Commit())
		}
		require.NoError(t, db.Close())
	}
	require.NoError(t, os.RemoveAll(filepath.Join(dir, "chunks_head")))
	return dir
}

func TestDamagedLogIsReadAroundAndReported(t *testing.T) {
	original := logOnly(t)
	flip := func(at int) func([]byte) []byte { return func(b []byte) []byte { b[at]++; return b } }
	cut := func(b []byte) []byte { return b[:len(strings.TrimRight(string(b), "\x00"))-20] }
	for _, c := range []struct {
		segment string
		change  func([]byte) []byte // or nil, to remove it
		samples int
		said    string
	}{
		{"00000000", flip(3000), 5980, "wal/00000000 is damaged at byte"},
		{"00000002", flip(3000), 5980, "wal/00000002 is damaged at byte"},
		{"00000000", flip(20), 0, "6000 samples in the write-ahead log are of series whose labels it lacks"},
		{"00000001", nil, 4000, "wal/00000001 is missing"},
		{"00000001", cut, 5980, "wal/00000001 is cut short"},
		{"00000002", cut, 5980, ""}, // as while it is written
	} {
		dir, db := t.TempDir(), newStore(t)
		require.NoError(t, os.CopyFS(dir, os.DirFS(original)))
		path := filepath.Join(dir, "wal", c.segment)
		contents, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, os.Remove(path))
		if c.change != nil {
			put(t, path, string(c.change(contents)))
		}
		before := fingerprint(t, dir)
		o, err := importTo(t.Context(), LocalTarget(db, testPolicy), dir)
		require.Equal(t, c.said == "", err == nil, err)
		require.Contains(t, o.said, c.said)
		require.Len(t, dumpAll(t, db), c.samples, c.said)
		require.Equal(t, before, fingerprint(t, dir))
	}
}
