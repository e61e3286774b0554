package store

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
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
	n := newNode(t, Settings{Grace: grace, Retention: retention.Lifecycle{Ageing: ageingRules}})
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
	n.retain(retention.Lifecycle{Ageing: []retention.AgeingRule{{After: time.Hour, Precision: 0.05}}})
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
	n.retain(retention.Lifecycle{Ageing: []retention.AgeingRule{{Matchers: []*labels.Matcher{equal("job", "other")}, Precision: 0.05}}})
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

// requireNoFall reads a series whole, and in short stretches as instant queries do.
func requireNoFall(t *testing.T, s *Store, series labels.Labels, from, to int64) {
	t.Helper()
	spans := [][2]int64{{math.MinInt64, math.MaxInt64}}
	for at := from; at < to; at += ageingStep {
		spans = append(spans, [2]int64{at, at + 3*ageingStep})
	}
	for _, span := range spans {
		got, _, err := read(s, span[0], span[1], equal("__name__", series.Get("__name__")), equal("job", series.Get("job")))
		require.NoError(t, err)
		samples, previous := got[series.String()], math.Inf(-1)
		require.NotEmpty(t, samples)
		for _, at := range slices.Sorted(maps.Keys(samples)) {
			require.True(t, span[0] <= at && at <= span[1])
			require.GreaterOrEqual(t, samples[at].v, previous, "at %d, read from %d", at, span[0])
			previous = samples[at].v
		}
	}
}

func TestRefillingDeletedTimeMakesNoReset(t *testing.T) {
	const middle, tail = epoch + 2*day + 3*ageingStep, epoch + 5*day - 45*ageingStep
	n := newAgeingNode(t)
	// Most of each increase comes at once, so that a line lies far from the samples.
	counter, total := metric("bursts_total", "job", "node"), 1000.0
	var all []sample
	for at := epoch + day + 7; at < epoch+5*day; at += ageingStep {
		total += 1.5 + float64(max(at/ageingStep%10-8, 0)*1000+at/ageingStep%7)
		all = append(all, sample{series: counter, t: at, v: total})
	}
	n.flush(all...)
	n.clock.pass(90 * day)
	require.NoError(t, n.Compact(t.Context()))
	for _, gap := range [][2]int64{{middle, middle + 42*ageingStep}, {tail, math.MaxInt64}} {
		require.NoError(t, n.Delete(t.Context(), gap[0], gap[1], equal("__name__", "bursts_total")))
		require.NoError(t, n.Compact(t.Context()))
		n.write(slices.DeleteFunc(slices.Clone(all), func(s sample) bool { return s.t < gap[0] || s.t > gap[1] })...)
		for _, next := range []func(context.Context) error{n.Flush, n.Compact, n.Maintain} { // from the head, two blocks and one
			requireNoFall(t, n.Store, counter, gap[0]-5*ageingStep, gap[0]+40*ageingStep)
			require.NoError(t, next(t.Context()))
		}
	}
}

func TestWhatAReleaseHasAgedStaysAsItIs(t *testing.T) {
	const interval = 5 * time.Minute
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/store-v2")))
	options := newFakeTime().options(vfs.Disk{})
	options.Retention.Ageing = []retention.AgeingRule{
		{Matchers: []*labels.Matcher{equal("aged", "rounded")}, Precision: 0.01},
		{Matchers: []*labels.Matcher{equal("aged", "resolved")}, Resolution: interval},
	}
	s := mustOpen(t, dir, options)
	require.NoError(t, s.Compact(t.Context()))
	before := mustRead(t, s)

	// A late sample has each series rewritten. Only its own interval is filled in anew.
	const from = epoch - 60*day + 2*hour
	var late []sample
	for _, aged := range []string{"rounded", "resolved"} {
		for _, name := range []string{"load", "work_total"} {
			series := metric(name, "aged", aged, "i", "0")
			late = append(late, sample{series: series, t: from + 60_001, v: before[series.String()][from+60_000].v})
		}
	}
	require.NoError(t, write(s, late...))
	require.NoError(t, s.Compact(t.Context()))
	after := mustRead(t, s)
	require.Len(t, after[late[0].series.String()], len(before[late[0].series.String()])+1)
	touched := selects(from+1, from+interval.Milliseconds())
	require.NoError(t, before.without(touched).diff(after.without(touched)))
}
