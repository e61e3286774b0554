package rules

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/teststorage"
	"github.com/stretchr/testify/require"
)

var seeds = flag.Uint64("seeds", 4, "number of seeds for the comparison with Prometheus")

type testRule struct {
	name, expr string
	// limit puts it into a group of its own. Such a rule may fail at some steps.
	limit int
}

// testRules has sources before their readers, and the two of a cycle last.
var testRules = []testRule{
	{name: "r:rate", expr: `rate(requests_total[5m])`},
	{name: "r:max", expr: `max by (job) (r:rate)`},
	{name: "r:smooth", expr: `max_over_time(r:max[20m])`},
	{name: "r:constant", expr: `vector(3)`},
	{name: "r:deep", expr: `r:smooth * scalar(r:constant)`},
	{name: "r:shared", expr: `level{job="a"} > 50`},
	{name: "r:shared", expr: `level{job="b"} < 50`},
	{name: "r:reads_shared", expr: `count(r:shared)`},
	{name: "r:absent", expr: `absent(level{instance="0"})`},
	{name: "r:offset", expr: `level - level offset 7m`},
	{name: "r:ahead", expr: `sum(level offset -3m)`},
	{name: "r:subquery", expr: `min_over_time(sum(level)[10m:2m])`},
	{name: "r:pinned", expr: fmt.Sprintf(`sum(level @ %d)`, (origin+30*minute)/1000)},
	{name: "r:own_time", expr: `sum(level @ end())`},
	{name: "r:scalar", expr: `scalar(count(level))`},
	{name: "r:histogram", expr: `sum(latency)`},
	{name: "r:limited", expr: `level > 60`, limit: 1},
	{name: "r:doubled", expr: `{__name__=~"level|twin"}`, limit: 100},
	{name: "r:count", expr: `(r:count + count(level)) or vector(0)`},
	{name: "r:ping", expr: `(r:pong + 1) % 7 or vector(0)`},
	{name: "r:pong", expr: `r:ping + scalar(count(level) or vector(0))`},
}

const testMinutes = 100

// randomInputs have gaps, ends and stale markers. Their values are whole, so that sums do not depend on their order.
func randomInputs(rng *rand.Rand) (all []series) {
	for i := range 14 {
		name := []string{"requests_total", "level", "latency", "twin"}[min(i/4, 3)]
		s := series{labels: labels.FromStrings("__name__", name, "job", []string{"a", "b"}[i%2], "instance", fmt.Sprint(i%4))}
		total, up := 0.0, name != "twin"
		for t := origin + int64(i)*1000; t < origin+testMinutes*minute; t += 30_000 {
			if rng.IntN(40) == 0 || up && name == "twin" && rng.IntN(4) == 0 {
				if up = !up; !up && rng.IntN(2) == 0 {
					s.points = append(s.points, staleAt(t))
				}
			}
			total += float64(rng.IntN(20))
			switch p := (point{t: t, f: total}); {
			case !up:
			case name == "latency":
				s.points = append(s.points, point{t: t, h: &histogram.FloatHistogram{
					Count: total + 1, Sum: total, PositiveSpans: []histogram.Span{{Length: 1}}, PositiveBuckets: []float64{total + 1},
				}})
			case name == "requests_total":
				s.points = append(s.points, p)
			default:
				s.points = append(s.points, point{t: t, f: float64(rng.IntN(100))})
			}
		}
		all = append(all, s)
	}
	return all
}

// shuffledFile spreads the rules over groups, in any order but for the cycle's.
func shuffledFile(rng *rand.Rand) string {
	groups := make([]string, 3)
	order := append(rng.Perm(len(testRules)-2), len(testRules)-2, len(testRules)-1)
	for _, i := range order {
		rule := testRules[i]
		line := fmt.Sprintf("  - {record: %q, expr: %q}\n", rule.name, rule.expr)
		switch {
		case rule.limit > 0:
			groups = append(groups, fmt.Sprintf("%s  limit: %d\n", line, rule.limit))
		case i >= len(testRules)-2:
			groups[0] += line
		default:
			groups[rng.IntN(3)] += line
		}
	}
	text := "groups:\n"
	for i, rules := range groups {
		text += fmt.Sprintf("- name: g%d\n  rules:\n%s", i, rules)
	}
	return text
}

// recordedByPrometheus runs its own groups on its own storage: an instant query at each step, with all the data there.
func recordedByPrometheus(t *testing.T, inputs []series, last int64) storage.Queryable {
	db := teststorage.New(t)
	appendAll(t, db, inputs...)
	engine := promql.NewEngine(promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute, EnableAtModifier: true, EnableNegativeOffset: true})
	options := &promrules.ManagerOptions{QueryFunc: promrules.EngineQueryFunc(engine, db), AppendableV2: db}
	var groups []*promrules.Group
	for _, rule := range testRules {
		expr, err := promQL.ParseExpr(rule.expr)
		require.NoError(t, err)
		rules := []promrules.Rule{promrules.NewRecordingRule(rule.name, expr, labels.EmptyLabels())}
		groups = append(groups, promrules.NewGroup(promrules.GroupOptions{Interval: time.Minute, Limit: rule.limit, Rules: rules, Opts: options}))
	}
	for step := origin; step <= last; step += minute {
		for _, g := range groups {
			g.Eval(t.Context(), time.UnixMilli(step))
		}
	}
	return db
}

func TestFilledResultsAreThoseOfPrometheusToTheStaleMarker(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 1))
			n, inputs := newNode(t, testMinutes, ""), randomInputs(rng)
			n.blockFrom = []int{20, defaultBlockFrom}[seed%2]
			n.importAll(inputs...)
			n.reload(shuffledFile(rng))
			// The present is left out, as it is evaluated before the past that it reads is there.
			for _, r := range n.recorders {
				r.pieceSteps = 1 + rng.Int64N(40)
			}
			n.work(100_000)
			want := recordedByPrometheus(t, inputs, origin+(testMinutes-2)*minute)
			for _, rule := range testRules {
				require.Equal(t, dump(t, want, rule.name), dump(t, n.db, rule.name), rule.name)
			}
			require.Greater(t, len(dump(t, want, `{__name__=~"r:.+"}`)), len(testRules))
			require.NotZero(t, n.past("r:limited").FailedSteps)
			require.Contains(t, n.past("r:limited").Failure, "exceeded limit of 1")
		})
	}
}

// courier delivers inputs as their time comes, but holds some back.
type courier struct {
	*node
	rng  *rand.Rand
	due  []series
	held []series
}

func (c *courier) deliver() {
	for i := range c.due {
		s := &c.due[i]
		n, _ := slices.BinarySearchFunc(s.points, point{t: c.clock.Load()}, byTime)
		part := series{s.labels, s.points[:n]}
		if s.points = s.points[n:]; c.rng.IntN(4) == 0 {
			c.held = append(c.held, part)
		} else {
			c.send(part)
		}
	}
}

func (c *courier) deliverLate() {
	i := c.rng.IntN(len(c.held))
	if c.rng.IntN(3) == 0 {
		c.importAll(c.held[i])
	} else {
		c.send(c.held[i])
	}
	c.held = slices.Delete(c.held, i, i+1)
}

// withoutIdleMarkers drops those that end no series. A correction leaves them, as it only overwrites.
func withoutIdleMarkers(all map[string][]string) map[string][]string {
	for name, samples := range all {
		alive := false
		all[name] = slices.DeleteFunc(samples, func(s string) bool {
			was := alive
			alive = !strings.HasSuffix(s, "stale")
			return !alive && !was
		})
		if len(all[name]) == 0 {
			delete(all, name)
		}
	}
	return all
}

func TestResultsEndUpThoseOfPrometheusWhateverHappens(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 2))
			n, inputs := newNode(t, 1+rng.Int64N(50), ""), randomInputs(rng)
			n.blockFrom = []int{20, defaultBlockFrom}[seed%2]
			c := &courier{node: n, rng: rng, due: slices.Clone(inputs)}
			c.deliver()
			n.reload(shuffledFile(rng))
			for n.clock.Load() < origin+testMinutes*minute {
				switch event := rng.IntN(20); {
				case event < 6:
					n.clock.Add(minute * (1 + rng.Int64N(3)))
					c.deliver()
					n.live()
				case event < 10 && len(c.held) > 0:
					c.deliverLate()
				case event < 15:
					n.takeChanges()
					n.work(rng.IntN(60))
				case event == 15:
					require.NoError(t, n.save())
				case event == 16:
					require.NoError(t, n.db.Flush(t.Context()))
					require.NoError(t, n.db.Merge(t.Context()))
				case event == 17:
					n.crash(rng.Int64N(10))
				case event == 18:
					n.reload(shuffledFile(rng))
				}
			}
			for c.deliver(); len(c.held) > 0; {
				c.deliverLate()
			}
			n.settle()
			want := recordedByPrometheus(t, inputs, n.clock.Load()-minute)
			for _, rule := range testRules {
				if rule.limit == 0 { // a step that comes to fail keeps the results that it had
					require.Equal(t, dump(t, want, rule.name), withoutIdleMarkers(dump(t, n.db, rule.name)), rule.name)
				}
			}
			require.Zero(t, n.settle(), "it finds work again")
		})
	}
}
