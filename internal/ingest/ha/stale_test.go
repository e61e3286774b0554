package ha

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"
)

// delivery is a scrape's result on its way to the node.
type delivery struct {
	replica     string
	at, arrives int64
	stale       bool
}

// scrapeUntil returns a replica's scrapes before end, which a marker follows. Those in failing
// time out, and their marker comes late.
func scrapeUntil(rng *rand.Rand, replica string, interval, end int64, failing ...int) (all []delivery) {
	arrives := int64(0)
	for i, at := 0, start+rng.Int64N(interval); ; i, at = i+1, at+interval {
		d := delivery{replica: replica, at: at, stale: at >= end || slices.Contains(failing, i)}
		delay := rng.Int64N(interval / 3)
		if d.stale {
			delay += interval * 2 / 3
		}
		arrives = max(arrives+1, at+delay)
		d.arrives = arrives
		if !d.stale || !all[len(all)-1].stale {
			all = append(all, d)
		}
		if at >= end {
			return all
		}
	}
}

func TestSeriesEndsOnlyWhenBothReplicasEndIt(t *testing.T) {
	for seed := range uint64(200) {
		rng, n := rand.New(rand.NewPCG(seed, 2)), newNode(t)
		interval := []int64{5 * second, 15 * second, minute}[seed%3]
		end := start + 40*interval + rng.Int64N(interval)
		all := slices.Concat(scrapeUntil(rng, "a", interval, end, 5, 20, 21, 22), scrapeUntil(rng, "b", interval, end, 12, 30))
		slices.SortFunc(all, func(a, b delivery) int { return cmp.Compare(a.arrives, b.arrives) })
		for _, d := range all {
			v := 1.0
			if d.stale {
				v = math.Float64frombits(value.StaleNaN)
			}
			require.Equal(t, http.StatusNoContent, n.tryValues(up(d.replica), []int64{d.at}, []float64{v}))
		}
		got := n.only()
		last := len(got.Times) - 1
		require.Equal(t, last, slices.IndexFunc(got.Values, value.IsStaleNaN), "seed %d: the only marker is at the end", seed)
		require.InDelta(t, end+interval/2, got.Times[last], float64(interval/2+1), "seed %d", seed)
		for i := range last {
			require.LessOrEqual(t, got.Times[i+1]-got.Times[i], max(30*second, interval)+2*interval, "seed %d", seed)
		}
	}
}

func TestMarkerIsKeptIfTheOtherReplicaIsSilent(t *testing.T) {
	n := newNode(t)
	n.send(up("a"), scrapes(0, 15*second, 10)...)
	n.send(up("b"), scrapes(second, 15*second, 5)...)
	n.tryValues(up("a"), []int64{start + 150*second}, []float64{math.Float64frombits(value.StaleNaN)})
	require.Equal(t, 10, slices.IndexFunc(n.only().Values, value.IsStaleNaN))
}
