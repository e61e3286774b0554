package query

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// storeOfTurns has series that begin, pause and end, so that some take turns and others clash.
func storeOfTurns(t *testing.T, rng *rand.Rand) *store.Store {
	s := openStore(t, store.Options{})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	app := s.Appender(t.Context())
	for _, name := range []string{"usage", "info", "limit"} {
		for pod := range 3 {
			for turn := range int64(1 + rng.IntN(3)) {
				b := labels.NewBuilder(labels.FromStrings("__name__", name, "pod", fmt.Sprint(pod), "turn", fmt.Sprint((turn+int64(pod))%3)))
				ls := b.Set("node", oneOf(rng, "", "a", "b")).Set("__unit__", oneOf(rng, "", "", "bytes")).Labels()
				from := 30*turn + oneOf[int64](rng, 0, 0, 0, 4, -10)
				for at := from; at < 30*turn+22; at += oneOf[int64](rng, 1, 1, 1, 1, 8) {
					_, err := app.Append(0, ls, begin+at*minute, float64(rng.IntN(9)-2))
					require.NoError(t, err)
				}
			}
		}
	}
	require.NoError(t, app.Commit())
	return s
}

func randomJoin(rng *rand.Rand) string {
	operand := func() string {
		selector := oneOf(rng, "usage", "info", "limit", `usage{pod="1"}`, `info{turn="0"}`, `{pod="2"}`, "nothing")
		return fmt.Sprintf(oneOf(rng, "%s", "%s", "%s", "%s offset 9m", "max_over_time(%s[3m])", "max by (pod, node) (%s)", "sum(%s)", "sum by (pod) (%s)", "(2 * %s)", "abs(%s)"), selector)
	}
	matching := oneOf(rng, "", "on ()", "on (pod)", "on (pod)", "on (turn, pod)", "on (__name__, pod)", "on (pod, __unit__)", "ignoring (node)", "ignoring (turn, node)")
	if matching != "" {
		matching += oneOf(rng, "", " group_left ()", " group_right ()", " group_left (node)", " group_right (node, none)")
	}
	if strings.HasPrefix(matching, "ignoring") && rng.IntN(4) == 0 {
		matching = "ignoring (turn, node) group_left (__name__, turn)"
	}
	return fmt.Sprintf("%s %s %s %s", operand(), oneOf(rng, "+", "-", "*", "/"), matching, operand())
}

func TestRandomJoinsGetTheEnginesAnswers(t *testing.T) {
	t.Parallel()
	answered, refused := 0, 0
	for seed := range uint64(10 * *seeds) {
		rng := rand.New(rand.NewPCG(seed, 1))
		s, e := storeOfTurns(t, rng), newEngines(1_000_000)
		for range 100 {
			outer := oneOf(rng, "%s", "%s", "%s", "count by (node) (%s)", "1 - (%s)", "(%s) - on (pod) group_left () min by (pod) (limit)", "last_over_time((%s)[10m:2m])")
			r := request{expr: fmt.Sprintf(outer, randomJoin(rng)), end: begin + rng.Int64N(100)*minute, step: oneOf(rng, 0, minute, 7*minute)}
			r.start = r.end - r.step*rng.Int64N(100)
			want, got := r.run(t.Context(), e.prometheus, s), r.run(t.Context(), e.fast, s)
			if want.Err != nil { // which clash it names is left to the order of a map
				require.Error(t, got.Err, "seed %d: %+v", seed, r)
				refused++
				continue
			}
			like := likeness{anyOrder: strings.Contains(r.expr, ":")}
			require.NoError(t, like.difference(r.expr, want, got), "seed %d: %+v", seed, r)
			answered += min(len(asMatrix(want)), 1)
		}
	}
	require.Greater(t, answered, 100**seeds)
	require.Greater(t, refused, 50**seeds)
}

// The engine holds both operands and the result at once.
func TestJoinOfSeriesThatTakeTurnsIsComputedInPlace(t *testing.T) {
	s := openStore(t, store.Options{})
	defer func() { require.NoError(t, s.Close()) }()
	app := s.Appender(t.Context())
	for at := range int64(100) {
		for _, ls := range []labels.Labels{labels.FromStrings("__name__", "usage"), labels.FromStrings("__name__", "info", "turn", fmt.Sprint(at/10), "side", fmt.Sprint(at/10%2))} {
			_, err := app.Append(0, ls, begin+at*hour, float64(at))
			require.NoError(t, err)
		}
	}
	require.NoError(t, app.Commit())
	r, e := request{expr: "usage * on () group_left (side) info", start: begin, end: begin + 99*hour, step: hour}, newEngines(250)
	require.ErrorContains(t, r.run(t.Context(), e.plain, s).Err, "query.max_samples")
	require.NoError(t, likeness{}.difference(r.expr, r.run(t.Context(), newEngines(1000).prometheus, s), r.run(t.Context(), e.fast, s)))
}
