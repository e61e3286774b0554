package admission

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const someRules = `[{action: drop, source_labels: [__name__], regex: junk}, {action: labeldrop, regex: pod},
  {source_labels: [__name__], regex: old, target_label: __name__, replacement: new}]`

func TestWritesAreRelabelledOnceForEachSeries(t *testing.T) {
	n := newNode(t, policyOf(t, "__replica__", someRules))
	for scrape := range int64(5) {
		at := start + 15_000*scrape
		require.Empty(t, n.send(at, "junk", "kept", `old{pod="x"}`, `pair{__replica__="a"}`))
		require.Empty(t, n.send(at+1, `pair{__replica__="b",pod="y"}`, `junk{__replica__="b"}`))
	}
	require.Equal(t, map[string]int{`{__name__="kept"}`: 5, `{__name__="new"}`: 5, `{__name__="pair"}`: 5}, n.stored())
	require.EqualValues(t, 10, n.Dropped())
	require.InDelta(t, 6, testutil.ToFloat64(n.misses), 0)
}

func TestRelabelledSeriesOutliveTheHeadsIndex(t *testing.T) {
	n := newNode(t, policyOf(t, "", someRules))
	n.store.Apply(store.Settings{MaxSeries: 10}) // under which idle series stay
	for at := range int64(2) {
		require.Empty(t, n.send(start+at, "gone", "old", "kept"))
	}
	require.NoError(t, n.store.Delete(t.Context(), 0, start+1, labels.MustNewMatcher(labels.MatchEqual, "__name__", "gone")))
	require.Equal(t, 2, n.store.Stats().ActiveSeries, "the others have new numbers")
	for at := range int64(2) {
		require.Empty(t, n.send(start+2+at, "old", "gone"))
	}
	require.Equal(t, map[string]int{`{__name__="gone"}`: 2, `{__name__="kept"}`: 2, `{__name__="new"}`: 4}, n.stored())
}

func TestManyShortSeries(t *testing.T) {
	n := newNode(t, policyOf(t, "", someRules))
	names, want := []string{}, map[string]int{}
	for i := range 3 * pageRecords {
		names = append(names, fmt.Sprint("m", i))
		want[fmt.Sprintf(`{__name__="m%d"}`, i)] = 3
	}
	for at := range int64(3) {
		require.Empty(t, n.send(start+at, names...))
	}
	require.Equal(t, want, n.stored())
}

func TestReloadKeepsTheCacheOnlyForTheSameRules(t *testing.T) {
	n := newNode(t, policyOf(t, "", someRules))
	require.Same(t, n.cache, n.Admission.Gate(n.store, policyOf(t, "", someRules)).cache)
	stricter := policyOf(t, "", someRules)
	stricter.Limits.MaxLabels--
	for _, policy := range []Policy{stricter, policyOf(t, "__replica__", someRules), policyOf(t, "", tenRules)} {
		before := n.Admission.Gate(n.store, policyOf(t, "", someRules))
		require.NotSame(t, before.cache, n.Admission.Gate(n.store, policy).cache)
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	future := time.Now().Add(2 * time.Hour).UnixMilli()
	for _, policy := range []Policy{policyOf(t, "", ""), policyOf(t, "__replica__", ""), policyOf(t, "__replica__", someRules)} {
		n := newNode(t, policy)
		require.Contains(t, n.send(future, "m"), `a sample of "m" has timestamp`)
		require.Contains(t, n.send(start, "m", "wide{"+manyLabels(12)+"}"), "stored 1 samples and rejected 1; for example: a series of \"wide\" has more than 12 labels (limits.max_labels)")
		require.Contains(t, n.send(future, "m"), `a sample of "m" has timestamp`, "of a known series")
		require.Contains(t, n.send(start, `{job="j"}`), "has no metric name")
		require.Equal(t, map[string]int{`{__name__="m"}`: 1}, n.stored())
	}
}

func TestDroppedSeriesMeetNoLimit(t *testing.T) {
	n := newNode(t, policyOf(t, "", someRules))
	n.store.Apply(store.Settings{MaxSeries: 1})
	require.Empty(t, n.send(start, `junk{n="1"}`, `junk{`+manyLabels(20)+`}`, `m{pod="1"}`, `m{pod="2"}`))
	require.Empty(t, n.send(time.Now().Add(2*time.Hour).UnixMilli(), "junk"))
	require.Equal(t, map[string]int{`{__name__="m"}`: 1}, n.stored())
}

func TestExemplarsAndMetadataFollowTheirSeries(t *testing.T) {
	n := newNode(t, policyOf(t, "", someRules))
	appender := n.AppenderV2(t.Context()).(storage.ExemplarAppenderV2)
	for _, name := range []string{"junk", "old"} {
		options := storage.AppendV2Options{MetricFamilyName: name, Metadata: metadata.Metadata{Type: model.MetricTypeGauge}}
		_, err := appender.Append(0, parseLabels(t, name), 0, start, 1, nil, nil, options)
		require.NoError(t, err)
		_, err = appender.AppendExemplars(0, parseLabels(t, name), []exemplar.Exemplar{{Labels: labels.FromStrings("id", "1"), Ts: start}})
		require.NoError(t, err)
	}
	require.NoError(t, appender.Commit())
	kept, _ := n.store.Annex().Contents()
	require.Len(t, kept.Exemplars, 1)
	require.Len(t, kept.Metadata, 1)
	require.Equal(t, `new {__name__="new"}`, fmt.Sprint(kept.Metadata[0].Family, " ", kept.Exemplars[0].Series))
}

func TestKnownSeriesAllocateNothing(t *testing.T) {
	for _, rules := range []string{"", tenRules} {
		n := newNode(t, policyOf(t, "__replica__", rules))
		for _, replica := range []string{"a", "b"} {
			n.post(fleet(2000, replica, start)[0])
			body := fleet(2000, replica, start+15_000)[0]
			require.Less(t, testing.AllocsPerRun(20, func() { n.post(body) }), 1000.0, "of 2,000 series; chunks grow now and then")
		}
	}
}

func TestCacheIsBounded(t *testing.T) {
	const series, limit = 8000, 8 * pageBytes
	policy := policyOf(t, "", tenRules)
	unbounded := newNode(t, policy)
	policy.CacheBytes = limit
	n, clock := newNode(t, policy), time.Now()
	n.cache = newCache(limit, func() time.Time { return clock })
	scrape := func(at int64) (misses float64) {
		before := testutil.ToFloat64(n.misses)
		var senders sync.WaitGroup
		for _, body := range fleet(series, "", at) {
			unbounded.post(body)
			senders.Go(func() { assert.Equal(t, http.StatusNoContent, n.post(body).Code) })
		}
		senders.Wait()
		require.LessOrEqual(t, n.cache.current.Load().size(), int64(limit+pageBytes/4))
		return testutil.ToFloat64(n.misses) - before
	}
	require.InDelta(t, series, scrape(start), 0)
	misses := scrape(start + 15_000)
	require.Greater(t, misses, 0.0)
	require.Less(t, misses, series-1000.0, "a cache that is too small still serves those that it has")

	full := n.cache.current.Load()
	clock = clock.Add(renewAfter)
	scrape(start + 30_000)
	require.NotSame(t, full, n.cache.current.Load(), "series that have ended make room")
	require.Equal(t, unbounded.stored(), n.stored())
}

func TestSeriesTooLongForTheCache(t *testing.T) {
	policy := policyOf(t, "", someRules)
	policy.Limits.MaxLabelBytes = 2 * pageBytes
	n, long := newNode(t, policy), strings.Repeat("x", pageBytes)
	for at := range int64(2) {
		require.Empty(t, n.send(start+at, `m{pod="1",long="`+long+`"}`))
	}
	require.Equal(t, map[string]int{`{__name__="m", long="` + long + `"}`: 2}, n.stored())
}
