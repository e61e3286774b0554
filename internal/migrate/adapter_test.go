package migrate

import (
	"fmt"
	"math"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// olderRelease lacks the route that gives series as they are stored.
func olderRelease(routes http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", routes)
	mux.Handle(transfer.ReadPath, http.NotFoundHandler())
	return mux
}

func TestSeriesOfAnAdapterArriveAsTheyAreStored(t *testing.T) {
	const rules = `relabel_configs: [{source_labels: [__name__], target_label: __name__, replacement: "x_$1"}, {source_labels: [__name__], regex: junk, action: drop}]`
	for isOlder, encoding := range map[bool]chunkenc.Encoding{false: chunkenc.EncXOR2, true: chunkenc.EncXOR} {
		dir, _ := prometheusDir(t, encoding)
		from := newStore(t)
		mustImport(t, from, dir)
		mustImport(t, from, fileWith(t, "own{shard=\"a\"} 1 1700000000\nown{shard=\"b\"} 2 1700000000\nearly 1 -5\n# EOF"))
		want := dumpAll(t, from)
		appendOne(t, from, "junk", start, 1)
		routes := routesOf(t, from, "external_labels: {shard: a}")
		if isOlder {
			routes = olderRelease(routes)
		}
		for _, route := range []string{"", "/api/v1/read", "/read"} {
			to := newStore(t)
			o, err := importTo(t.Context(), remoteTarget(t, listen(t, routesOf(t, to, rules)), ""), listen(t, routes)+route)
			require.NoError(t, err)
			require.Equal(t, want, dumpAll(t, to))
			require.EqualValues(t, 1, o.Dropped)
			require.Contains(t, o.said, "only the drop rules apply")
		}
	}
}

func TestRouteOfStoredSeriesNeedsReadAccessAndASelection(t *testing.T) {
	url := listen(t, routesOf(t, newStore(t), "auth: {read: {tokens: [r]}}"))
	for _, c := range []struct {
		token, query string
		status       int
	}{
		{"", "match[]=up&mint=0&maxt=1", http.StatusUnauthorized},
		{"r", "mint=0&maxt=1", http.StatusBadRequest},
		{"r", "match[]=up&mint=1&maxt=0", http.StatusBadRequest},
		{"r", "match[]=up&mint=0", http.StatusBadRequest},
	} {
		_, err := httpapi.JSON[int](t.Context(), remoteTarget(t, url+"?"+c.query, c.token).Client, httpapi.Request{Path: transfer.ReadPath})
		require.Equal(t, c.status, httpapi.StatusOf(err), c)
	}
}

func TestAdapterWithADamagedBlockIsNoSuccess(t *testing.T) {
	dir := t.TempDir()
	from, err := store.Open(t.Context(), dir, store.Options{Manual: true})
	require.NoError(t, err)
	defer from.Close()
	mustImport(t, from, noisy(t, 0, 2000, "a"))
	require.NoError(t, from.Close())
	blocks, err := filepath.Glob(filepath.Join(dir, "*.block"))
	require.NoError(t, err)
	editFile(t, blocks[0], func(s string) string { return s[:len(s)/2] + "damage" + s[len(s)/2+6:] })
	from, err = store.Open(t.Context(), dir, store.Options{Manual: true})
	require.NoError(t, err)
	defer from.Close()
	_, err = importTo(t.Context(), LocalTarget(newStore(t), testPolicy), listen(t, routesOf(t, from, "")))
	require.ErrorContains(t, err, filepath.Base(blocks[0]))
}

func storeWithRules(t *testing.T, rules ...retention.AgeingRule) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), "/data", store.Options{FS: simfs.New(), Manual: true, Settings: store.Settings{Retention: retention.Lifecycle{Ageing: rules}}})
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// noisy has gauges that ageing changes.
func noisy(t *testing.T, from, to int64, series ...string) string {
	var text []byte
	for _, name := range series {
		for i := from; i < to; i++ {
			text = fmt.Appendf(text, "%s %v %d\n", name, 1000+100*math.Sin(float64(i*i)), start+i*15_000)
		}
	}
	return fileWith(t, string(text))
}

func isMarkedAsAged(t *testing.T, db *store.Store, name string) bool {
	t.Helper()
	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	set := q.Select(t.Context(), true, nil, named(name))
	require.True(t, set.Next())
	return len(set.Warnings()) > 0
}

var ofJobNode = retention.AgeingRule{Matchers: []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "job", "node")}, After: time.Hour, Precision: 0.01}

func TestAgedValuesReplaceNoneAndStayKnownAsAged(t *testing.T) {
	const aged, exact = `aged{job="node"}`, `exact{job="billing"}`
	from := storeWithRules(t, ofJobNode)
	mustImport(t, from, noisy(t, 0, 900, aged, exact))
	before := dumpAll(t, from)
	require.NoError(t, from.Compact(t.Context()))
	require.NotEqual(t, before[:300], dumpAll(t, from)[:300])

	routes := routesOf(t, from, "")
	for isOlder, url := range map[bool]string{false: listen(t, routes), true: listen(t, olderRelease(routes))} {
		to := newStore(t)
		mustImport(t, to, noisy(t, 0, 300, aged))
		o := mustImport(t, to, url)
		got := dumpAll(t, to)
		require.Equal(t, before[:300], got[:300])
		require.Equal(t, dumpAll(t, from)[600:], got[600:])
		require.Zero(t, o.Replaced)
		require.Positive(t, o.Kept)
		require.Contains(t, o.said, "that the source has aged")
		require.NoError(t, to.Compact(t.Context()))
		require.True(t, isMarkedAsAged(t, to, "aged"))
		require.Equal(t, isOlder, isMarkedAsAged(t, to, "exact"), "an older release does not tell which series")

		renamed := newStore(t)
		mustImport(t, renamed, url, relabelling(t, "[{target_label: job, replacement: other}]"), matching(t, "aged"))
		require.True(t, isMarkedAsAged(t, renamed, "aged"))
	}

	o := mustImport(t, storeWithRules(t, ofJobNode), listen(t, routes))
	require.NotContains(t, o.said, "old enough", "they have nothing more to lose")
}

func TestLateSampleAmongAgedOnesIsImportedAsExact(t *testing.T) {
	const series = `aged{job="node"}`
	from, to := storeWithRules(t, ofJobNode), newStore(t)
	mustImport(t, from, noisy(t, 0, 900, series))
	require.NoError(t, from.Compact(t.Context()))
	mustImport(t, from, fileWith(t, fmt.Sprintf("%[1]s 1.23456789 %[2]d\n%[1]s 0 %[3]d\n", series, start+15_000, start+450*15_000+1)))
	mustImport(t, to, noisy(t, 1, 2, series))

	o := mustImport(t, to, listen(t, routesOf(t, from, "")))
	require.EqualValues(t, 899, o.Aged)
	require.EqualValues(t, 1, o.Replaced)
	require.Equal(t, dumpAll(t, from), dumpAll(t, to))
}

func TestWhatARuleWillAgeIsAWarning(t *testing.T) {
	const warning = `old enough for an ageing rule, such as those of {__name__="a", job="node"} from 2023-08-30T22:00:00Z on (precision 1%)`
	require.Contains(t, mustImport(t, storeWithRules(t, ofJobNode), noisy(t, 0, 5, `a{job="node"}`)).said, warning)
	require.NotContains(t, mustImport(t, storeWithRules(t, ofJobNode), noisy(t, 0, 5, `a{job="other"}`)).said, "ageing")
	require.NotContains(t, mustImport(t, storeWithRules(t, retention.AgeingRule{Exact: true}, ofJobNode), noisy(t, 0, 5, `a{job="node"}`)).said, "ageing")
	recent := fileWith(t, fmt.Sprintf("a{job=\"node\"} 1 %d\n", time.Now().UnixMilli()))
	require.NotContains(t, mustImport(t, storeWithRules(t, ofJobNode), recent).said, "ageing")
}
