package store

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

const ageingStep = 60_000

var (
	billing     = equal("job", "billing")
	ageingRules = []retention.AgeingRule{
		{Matchers: []*labels.Matcher{billing}, Exact: true},
		{After: 30 * 24 * time.Hour, Precision: 0.01},
		{Matchers: []*labels.Matcher{equal("job", "node")}, After: 60 * 24 * time.Hour, Resolution: 10 * time.Minute},
	}
)

// newAgeingNode has a noisy gauge and a counter for each of three jobs, in the
// four days before the present, and ageingRules past their grace.
func newAgeingNode(t *testing.T) *node {
	n := newNode(t, Settings{Grace: grace, Retention: retention.Policy{Ageing: ageingRules}})
	n.clock.pass(4 * day)
	random := rand.New(rand.NewPCG(1, 1))
	var samples []sample
	for _, job := range []string{"api", "billing", "node"} {
		var total float64
		for at := epoch + day + 7; at < epoch+5*day; at += ageingStep {
			total += 1 + random.Float64()
			samples = append(samples, sample{series: metric("load", "job", job), t: at, v: 1 + random.Float64()}, sample{series: metric("work_total", "job", job), t: at, v: total})
		}
	}
	mustWrite(t, n.Store, n.model, samples...)
	require.NoError(t, n.Compact(t.Context()))
	return n
}

func mustRead(t *testing.T, s *Store) contents {
	t.Helper()
	got, _, err := readAll(s)
	require.NoError(t, err)
	return got
}

// changed returns the first and last time at which a series differs from the model.
func changed(model, got contents, series labels.Labels) (first, last int64) {
	first, last = math.MaxInt64, math.MinInt64
	for t, s := range model[series.String()] {
		if got[series.String()][t].value() != s.value() {
			first, last = min(first, t), max(last, t)
		}
	}
	return first, last
}

func TestAgeingReachesWhatIsDueAndNothingElse(t *testing.T) {
	n := newAgeingNode(t)
	requireContents(t, n.model, n.Store)
	exactSize := n.blockBytes()

	// Two days of it are not yet worth a rewrite, unless the compact route asks.
	n.pass(28 * day)
	n.requireAll()
	require.NoError(t, n.Compact(t.Context()))
	got := mustRead(t, n.Store)
	first, last := changed(n.model, got, metric("load", "job", "api"))
	require.Less(t, first, epoch+day+hour)
	require.InDelta(t, epoch+3*day-ageingStep, last, ageingStep)
	require.Equal(t, []ageing.Span{{MinTime: epoch + day + 7, MaxTime: epoch + 3*day, Level: ageing.Level{Precision: 0.01}, Series: `all but {job="billing"}`}},
		ageing.Spans(n.Stats().Blocks))

	_, infos, err := read(n.Store, epoch, epoch+2*day, equal("job", "api"))
	require.NoError(t, err)
	require.Len(t, infos, 1)
	require.ErrorIs(t, infos[0], annotations.PromQLInfo)
	require.ErrorContains(t, infos[0], "aged (precision 1%)")
	_, infos, _ = read(n.Store, epoch+3*day+1, math.MaxInt64)
	require.Empty(t, infos)
	_, infos, _ = read(n.Store, math.MinInt64, math.MaxInt64, billing)
	require.Empty(t, infos)

	n.clock.pass(3 * day)
	n.restart()
	require.NoError(t, n.Maintain(t.Context()))
	later := mustRead(t, n.Store)
	agedFirst := selects(math.MinInt64, epoch+3*day)
	require.NoError(t, got.filter(agedFirst).diff(later.filter(agedFirst)), "it was aged twice")
	for name, series := range n.model {
		for at, s := range series {
			require.InEpsilon(t, s.v, later[name][at].v, 0.01)
		}
	}
	roundedSize := n.blockBytes()
	require.Less(t, roundedSize, exactSize/2)

	n.clock.pass(30 * day)
	require.NoError(t, n.Maintain(t.Context()))
	require.Less(t, n.blockBytes(), roundedSize)
	final := mustRead(t, n.Store)
	isBilling, isAPI := selects(math.MinInt64, math.MaxInt64, billing), selects(math.MinInt64, math.MaxInt64, equal("job", "api"))
	require.NoError(t, n.model.filter(isBilling).diff(final.filter(isBilling)))
	require.NoError(t, later.filter(isAPI).diff(final.filter(isAPI)))
	require.Len(t, ageing.Spans(n.Stats().Blocks), 2)

	before := n.Stats().Blocks[0].ID
	n.clock.pass(300 * day)
	require.NoError(t, n.Compact(t.Context()))
	require.Equal(t, before, n.Stats().Blocks[0].ID)
}

func TestAStricterAgeingRuleWaitsForItsGrace(t *testing.T) {
	n := newAgeingNode(t)
	n.retain(retention.Policy{Ageing: []retention.AgeingRule{{After: time.Hour, Precision: 0.05}}})
	n.clock.pass(grace.Milliseconds() - hour)
	require.NoError(t, n.Maintain(t.Context()))
	requireContents(t, n.model, n.Store)
	require.Contains(t, n.log.String(), "will be aged")

	n.clock.pass(2 * hour)
	require.NoError(t, n.Maintain(t.Context()))
	require.Error(t, n.model.diff(mustRead(t, n.Store)))
}

func TestARuleThatMatchesNothingRewritesNothing(t *testing.T) {
	n := newAgeingNode(t)
	before := n.Stats().Blocks[0].ID
	n.retain(retention.Policy{Ageing: []retention.AgeingRule{{Matchers: []*labels.Matcher{equal("job", "other")}, Precision: 0.05}}})
	require.NoError(t, n.Compact(t.Context()))
	require.Equal(t, before, n.Stats().Blocks[0].ID)
	requireContents(t, n.model, n.Store)
}

func TestAgedDataTakesDeletesLateSamplesAndSplits(t *testing.T) {
	n := newAgeingNode(t)
	n.clock.pass(90 * day)
	require.NoError(t, n.Compact(t.Context()))
	aged, size := mustRead(t, n.Store), n.blockBytes()

	from, to := epoch+2*day+123_000, epoch+2*day+5*hour+123_000
	require.NoError(t, n.Delete(t.Context(), from, to, equal("__name__", "load")))
	aged = aged.without(selects(from, to, equal("__name__", "load")))
	// It lies just after a true value, so the aged one before it may be higher.
	counter := metric("work_total", "job", "api")
	var late []sample
	for at := epoch + 3*day + 7; len(late) < 20; at += 7 * ageingStep {
		late = append(late, sample{series: counter, t: at + 1, v: n.model[counter.String()][at].v})
	}
	mustWrite(t, n.Store, aged, late...)
	var got contents
	for _, next := range []func(context.Context) error{n.Flush, n.Compact, n.Maintain} { // from the head, two blocks and one
		got = mustRead(t, n.Store)
		isOther := func(s sample) bool { return !labels.Equal(s.series, counter) }
		require.NoError(t, aged.filter(isOther).diff(got.filter(isOther)))
		var values []float64
		for _, at := range slices.Sorted(maps.Keys(got[counter.String()])) {
			values = append(values, got[counter.String()][at].v)
		}
		require.True(t, slices.IsSorted(values), "the counter falls")
		for _, s := range late {
			require.Equal(t, s.value(), got[counter.String()][s.t].value())
		}
		require.NoError(t, next(t.Context()))
	}
	require.Len(t, n.Stats().Blocks, 1)
	require.Less(t, n.blockBytes(), size*103/100)

	size = n.blockBytes()
	n.wanted.MaxBlockBytes = size * 9 / 10
	n.restart()
	require.NoError(t, n.Compact(t.Context()))
	require.Greater(t, len(n.Stats().Blocks), 1)
	require.NoError(t, got.diff(mustRead(t, n.Store)))
	require.Less(t, n.blockBytes(), size*105/100)
}

func TestHistoryThatArrivesInAgedTimeIsAgedToo(t *testing.T) {
	n := newAgeingNode(t)
	n.pass(40 * day)
	before := mustRead(t, n.Store)
	random, series := rand.New(rand.NewPCG(2, 2)), metric("load", "job", "late")
	var late []sample
	for at := epoch + day; at < epoch+5*day; at += ageingStep {
		late = append(late, sample{series: series, t: at, v: 1 + random.Float64()})
	}
	n.flush(late...)
	n.pass(grace.Milliseconds())
	got := mustRead(t, n.Store)
	first, last := changed(n.model, got, series)
	require.Greater(t, last-first, 4*day-hour)
	require.NoError(t, before.diff(got.without(selects(math.MinInt64, math.MaxInt64, equal("job", "late")))), "the rest was aged twice")
}

func TestARebuiltManifestKnowsWhatIsAged(t *testing.T) {
	n := newAgeingNode(t)
	n.pass(90 * day)
	aged, spans := mustRead(t, n.Store), ageing.Spans(n.Stats().Blocks)
	require.NoError(t, n.Close())
	require.NoError(t, n.fs.Remove(testDir+"/manifest"))
	_, err := Rebuild(t.Context(), testDir, n.startOptions())
	require.NoError(t, err)
	n.start()
	require.Equal(t, spans, ageing.Spans(n.Stats().Blocks))
	require.NoError(t, n.Compact(t.Context()))
	require.NoError(t, aged.diff(mustRead(t, n.Store)))
}
