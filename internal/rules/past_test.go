package rules

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

var chain = recording("total", "sum(x)", "peak", "max_over_time(total[10m])")

// withChain has x at 1 for 100 minutes, and the results of chain.
func withChain(t *testing.T, settings string) *node {
	n := newNode(t, 100, settings)
	n.send(steady(`x{i="a"}`, 0, 99, 0, 1))
	n.reload(chain)
	n.settle()
	return n
}

func minutes(first, last int64) timespan.Span {
	return timespan.Of(origin+first*minute, origin+last*minute)
}

func TestLateSampleIsCarriedForwardAndNoFurther(t *testing.T) {
	n := withChain(t, "")
	require.NoError(t, n.db.Flush(t.Context()))
	blocks := n.db.Stats().Blocks
	n.send(steady(`x{i="b"}`, 20, 20, 0, 5), steady(`unrelated`, 50, 60, 0, 1))
	n.takeChanges()
	require.EqualValues(t, 5, n.past("total").PendingSteps)
	require.Equal(t, 2, n.settle())
	require.Equal(t, "0-19: 1, 20-24: 6, 25-99: 1", n.runs("total", 0, 99))
	require.Equal(t, "0-19: 1, 20-33: 6, 34-99: 1", n.runs("peak", 0, 99))
	require.Equal(t, blocks, n.db.Stats().Blocks, "a correction goes through the log")
}

func TestPastIsFilledNewestFirstAndSourcesFirst(t *testing.T) {
	n := newNode(t, 1000, "")
	n.importAll(steady("x", 0, 999, 0, 1))
	n.reload(recording("peak", "max_over_time(total[10m])", "total", "sum(x)"))
	n.fillNext(t.Context())
	require.Equal(t, timespan.SetOf(timespan.Of(origin+743*minute, origin+999*minute-1)), n.past("total").Covered)
	n.fillNext(t.Context())
	require.Equal(t, origin+753*minute, n.past("peak").Covered.Hull().Min)
	require.NoError(t, n.save())
	n.crash(0)
	require.EqualValues(t, 743, n.past("total").Covered.Hull().Min/minute-origin/minute)
}

func TestFillCanBeBoundedOrTurnedOff(t *testing.T) {
	n := withChain(t, "rules: {fill: false}")
	require.Equal(t, "0-98: none, 99-99: 1", n.runs("total", 0, 99))
	n.settings = "rules: {fill_limit: 30m}"
	n.reload(chain)
	n.settle()
	require.Equal(t, "0-69: none, 70-99: 1", n.runs("total", 0, 99))
}

func TestStrayTimestampDoesNotStartDecadesOfWork(t *testing.T) {
	n := newNode(t, 10, "")
	stray := steady("x", 0, 9, 0, 1)
	stray.points = append([]point{{t: 60_000}}, stray.points...)
	n.send(stray)
	n.reload(recording("one", "vector(1)"))
	require.EqualValues(t, 10, n.past("one").PendingSteps)
}

func TestChangedExpressionAppliesFromNowUntilItIsRecomputed(t *testing.T) {
	n := withChain(t, "")
	n.reload(recording("total", "sum(x) * 2", "peak", "max_over_time(total[10m])"))
	n.send(steady(`x{i="a"}`, 100, 110, 0, 1), steady(`x{i="late"}`, 10, 10, 0, 1))
	n.pass(5)
	n.settle()
	require.Equal(t, "0-99: 1, 100-104: 2", n.runs("total", 0, 104))

	request := Recomputation{Names: []string{"total"}, Times: minutes(40, 49), DryRun: true}
	plan, err := n.Recompute(request)
	require.NoError(t, err)
	file := filepath.Join(n.dir, "rules.yml")
	require.Equal(t, []Recomputed{
		{Name: "total", Labels: "{}", Group: "g", File: file, Times: minutes(40, 49), Steps: 10},
		{Name: "peak", Labels: "{}", Group: "g", File: file, Times: minutes(40, 59), Steps: 20, Dependent: true},
	}, plan)
	require.Zero(t, n.settle())

	request.DryRun = false
	_, err = n.Recompute(request)
	require.NoError(t, err)
	n.crash(0)
	n.settle()
	require.Equal(t, "0-39: 1, 40-49: 2, 50-99: 1, 100-104: 2", n.runs("total", 0, 104))
	require.Equal(t, "0-39: 1, 40-58: 2, 59-99: 1, 100-104: 2", n.runs("peak", 0, 104))
}

func TestRecomputeReplacesAVersionWithOtherLabelsAndAnotherInterval(t *testing.T) {
	n := withChain(t, "")
	n.reload("groups: [{name: g, interval: 5m, rules: [{record: total, expr: 'sum(x) * 2', labels: {v: two}}]}]")
	n.send(steady(`x{i="a"}`, 100, 110, 0, 1))
	n.pass(5)
	n.settle()
	require.Equal(t, `0-99: 1, 100-104: {v="two"} 2`, n.runs("total", 0, 104))
	require.Equal(t, "0-99: 1, 100-104: none", n.runs("peak", 0, 104), "a rule that is gone ends at once")
	_, err := n.Recompute(Recomputation{Groups: []string{"g"}, Times: timespan.All})
	require.NoError(t, err)
	n.settle()
	require.Equal(t, `0-104: {v="two"} 2`, n.runs("total", 0, 104))
}

func TestLossOfTheLedgerCostsNoResult(t *testing.T) {
	for name, contents := range map[string]string{"empty": "", "damaged": `{"version":1,"rules":[null]}`, "another store's": `{"version":1,"store":2}`} {
		t.Run(name, func(t *testing.T) {
			n := withChain(t, "")
			n.rules = recording("total", "sum(x)", "peak", "max_over_time(total[10m]) * 2")
			n.remove("x", 10, 40)
			require.NoError(t, os.WriteFile(filepath.Join(n.dir, "data", FileName), []byte(contents), 0o600))
			n.crash(0)
			n.settle()
			require.Equal(t, "0-98: 1", n.runs("total", 0, 98))
			require.Equal(t, "0-98: 1", n.runs("peak", 0, 98))
			require.Contains(t, n.log.String(), "cannot be used")
		})
	}
}

func TestResultsOutliveDeletedInputs(t *testing.T) {
	for _, crashes := range []bool{false, true} {
		n := withChain(t, "")
		n.remove(`x{i="a"}`, 10, 40)
		if !crashes {
			n.remove(`{i="nobody"}`, 0, 99)
		}
		n.send(steady(`x{i="b"}`, 20, 20, 0, 5), steady(`x{i="b"}`, 70, 70, 0, 5))
		if crashes {
			n.crash(0)
		}
		n.settle()
		require.Equal(t, "0-69: 1, 70-74: 6, 75-99: 1", n.runs("total", 0, 99))

		request := Recomputation{Names: []string{"total"}, Times: minutes(0, 59)}
		plan, err := n.Recompute(request)
		require.NoError(t, err)
		require.EqualValues(t, 35, plan[0].KeptSteps)
		n.settle()
		require.Equal(t, "0-59: 1", n.runs("total", 0, 59))
		request.Force = true
		_, err = n.Recompute(request)
		require.NoError(t, err)
		n.settle()
		require.Equal(t, "0-13: 1, 14-19: none, 20-24: 5, 25-40: none, 41-59: 1", n.runs("total", 0, 59))
	}
}

func TestDeleteDuringAPieceKeepsItsResults(t *testing.T) {
	n := withChain(t, "")
	n.send(steady(`x{i="b"}`, 20, 20, 0, 5))
	n.takeChanges()
	p := n.nextPiece()
	n.remove("x", 0, 50)
	require.ErrorIs(t, n.record(t.Context(), p, nil), errInputsLost)
}

func TestDeletedResultsStayDeleted(t *testing.T) {
	n := withChain(t, "")
	n.remove("total", 0, 49)
	n.send(steady(`x{i="b"}`, 20, 20, 0, 5))
	n.settle()
	require.Equal(t, "0-49: none, 50-99: 1", n.runs("total", 0, 99))
	require.Equal(t, "0-99: 1", n.runs("peak", 0, 99))
}

func TestResultsOutliveExpiredInputs(t *testing.T) {
	n := withChain(t, `retention: {rules: [{match: 'x{i="a"}', time: 3h}]}`)
	n.clock.Add(130 * minute)
	n.reload(chain)
	require.Empty(t, n.at(20, "x"))
	n.send(steady(`x{i="b"}`, 20, 20, 0, 5), steady(`x{i="b"}`, 70, 70, 0, 5))
	n.settle()
	require.Equal(t, "0-69: 1, 70-74: 6, 75-99: 1", n.runs("total", 0, 99))
}

func TestResultsOutliveAgedInputsAndStayTheRulesOwn(t *testing.T) {
	n := withChain(t, "ageing: [{after: 1d, precision: 1%, resolution: 5m}]")
	n.clock.Add(48 * hour)
	n.reload(chain)
	require.NoError(t, n.db.Compact(t.Context()))
	n.send(steady(`x{i="b"}`, 20, 20, 0, 5))
	n.settle()
	require.Equal(t, "0-99: 1", n.runs("total", 0, 99))
	_, err := n.Recompute(Recomputation{Names: []string{"total"}, Times: minutes(0, 99), Force: true})
	require.NoError(t, err)
	n.settle()
	require.Equal(t, "0-19: 1, 20-24: 6, 25-99: 1", n.runs("total", 0, 99))
	require.Empty(t, n.past("total").Yielded)
}

func TestRuleYieldsToASenderOfItsName(t *testing.T) {
	for _, sentFirst := range []bool{true, false} {
		n := newNode(t, 100, "")
		n.send(steady(`x{job="a"}`, 0, 99, 0, 1), steady(`x{job="b"}`, 0, 99, 0, 1))
		n.reload(recording("total", "sum by (job) (x)", "all", "sum(total)"))
		if !sentFirst {
			n.settle()
		}
		// A Prometheus's copy of the rule, with its external label and its own shift, and one that is on our steps.
		copied := steady(`total{job="a", cluster="eu"}`, 20, 39, 7000, 1)
		copied.points = append(copied.points, staleAt(origin+40*minute+7000))
		n.send(copied)
		n.importAll(steady(`total{job="b"}`, 60, 69, 0, 10))
		n.settle()
		require.Equal(t, "0-19: 2, 20-20: 1, 21-59: 2, 60-69: 11", n.runs("sum(total)", 0, 69))
		require.Equal(t, "74-99: 2", n.runs("sum(total)", 74, 99))
		require.Equal(t, n.runs("sum(total)", 0, 99), n.runs("all", 0, 99))
		require.NotEmpty(t, n.past("total").Yielded)
		require.Contains(t, n.log.String(), "A sender writes the same metric")

		_, err := n.Recompute(Recomputation{Names: []string{"total"}, Times: timespan.All, Force: true})
		require.NoError(t, err)
		n.settle()
		require.Equal(t, "60-69: 10", n.runs(`sum(total{job="b"})`, 60, 69))
	}
}

func TestSenderCannotSignAndWinsARace(t *testing.T) {
	n := withChain(t, "")
	r := n.recorders[0]
	claim := n.db.Watch().Claim(r.outputWatched, minutes(0, 99))
	defer claim.Release()
	n.send(steady("x", 5, 5, 0, 0))
	require.True(t, claim.Holds())

	app, sent := n.gate.AppenderV2(t.Context()), steady("total", 50, 50, 0, 7)
	_, err := app.Append(0, sent.labels, int64(r.signature), sent.points[0].t, 7, nil, nil, storage.AppendV2Options{})
	require.NoError(t, err)
	require.NoError(t, app.Commit())
	require.ErrorIs(t, n.writeLog(claim, r.signature, []series{steady("total", 50, 50, 0, 1)}, nil), store.ErrOvertaken)
	n.settle()
	require.Equal(t, "7", n.at(50, "total"))
}

func TestOutputPassesAdmission(t *testing.T) {
	n := newNode(t, 100, `
limits: {max_series: 5}
relabel_configs:
  - {source_labels: [__name__], regex: dropped, action: drop}
  - {source_labels: [__name__], regex: old, target_label: __name__, replacement: new}`)
	n.send(steady(`x{i="a"}`, 0, 49, 0, 1), steady(`x{i="b"}`, 0, 99, 0, 1))
	rules := recording("dropped", "x", "old", "x", "refused", "x")
	n.reload(rules)
	n.settle()
	require.Empty(t, dump(t, n.db, `{__name__=~"dropped|old"}`))
	require.True(t, n.past("dropped").Dropped)
	require.Equal(t, "0-53: 2, 54-99: 1", n.runs("count(new)", 0, 99))
	require.Contains(t, n.past("refused").Failure, "limits.max_series")

	n.settings = n.settings[len("\nlimits: {max_series: 5}"):]
	n.reload(rules)
	n.settle()
	require.Equal(t, "0-53: 2, 54-99: 1", n.runs("count(refused)", 0, 99))
	require.Zero(t, n.past("refused").FailedSteps)
}

func TestOneBadStepLeavesTheRest(t *testing.T) {
	n := newNode(t, 1000, "")
	twin := steady(`y{i="b"}`, 500, 500, 0, 1)
	twin.points = append(twin.points, staleAt(origin+501*minute))
	n.send(steady("x", 0, 999, 0, 1), steady(`y{i="a"}`, 0, 999, 0, 1), twin)
	n.reload(recording("joined", "x * on () y"))
	require.Less(t, n.settle(), 40)
	past := n.past("joined")
	require.Equal(t, timespan.SetOf(n.recorders[0].grid.step(origin+500*minute)), past.Failed)
	require.Contains(t, past.Failure, "many-to-many")
	require.Equal(t, "999", n.at(999, "count_over_time(joined[1d])"))
}

func TestScatteredLateSamplesBeyondAllBounds(t *testing.T) {
	const count = 3 * maxSpans
	n := newNode(t, 20*count, "")
	n.importAll(steady(`x{i="a"}`, 0, 20*count, 0, 1))
	n.reload(recording("total", "sum(x)"))
	n.settle()
	for i := range int64(count) {
		n.send(steady(`x{i="b"}`, 20*i, 20*i, 0, 1))
		if i < 2*maxSpans {
			n.takeChanges()
		}
	}
	n.settle()
	require.Equal(t, fmt.Sprint(25*count), n.at(20*count-1, "sum_over_time(total[30d])"))
}

func TestRulesThatComeDuringAnImportSeeIt(t *testing.T) {
	n := newNode(t, 100, "")
	n.send(steady(`x{i="a"}`, 0, 49, 0, 1))
	require.NoError(t, n.db.Import(t.Context(), origin, origin+49*minute, func(_, _ int64, add store.AddSeries) error {
		n.reload(chain)
		n.live()
		n.work(100)
		require.EqualValues(t, 50, n.past("total").PendingSteps, "it waits for the import")
		late := steady(`x{i="b"}`, 0, 49, 0, 1)
		return add(late.labels, listOf(late.points))
	}))
	n.settle()
	require.Equal(t, "0-53: 2, 54-99: none", n.runs("total", 0, 99))
}

func TestHistoryThatCameWhileThereWereNoRulesIsFilled(t *testing.T) {
	n := withChain(t, "")
	n.reload("")
	n.importAll(steady(`x{i="a"}`, -50, -1, 0, 1))
	n.reload(chain)
	n.settle()
	require.Equal(t, "-50-99: 1", n.runs("total", -50, 99))
}
