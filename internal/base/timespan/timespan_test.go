package timespan

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// points has the ends of time, where adding one overflows. No span ends on 2 or -2, so these stand for the gaps.
var (
	ends   = []int64{math.MinInt64, math.MinInt64 + 1, -1, 0, 1, math.MaxInt64 - 1, math.MaxInt64}
	points = append([]int64{-2, 2}, ends...)
)

func TestSetAgreesWithItsPoints(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		var set Set
		want := map[int64]bool{}
		for range 6 {
			s, add := Of(ends[random.IntN(len(ends))], ends[random.IntN(len(ends))]), random.IntN(3) > 0
			if add {
				set = set.With(s)
			} else {
				set = set.Without(s)
			}
			blurred := set.Blurred(2)
			require.LessOrEqual(t, len(blurred), 2)
			for _, at := range points {
				if s.Holds(at) {
					want[at] = add
				}
				require.Equal(t, want[at], set.Holds(at), "%v at %d", set, at)
				require.True(t, !want[at] || blurred.Holds(at))
			}
			for i := 1; i < len(set); i++ {
				require.True(t, set[i-1].isApartBefore(set[i]), set)
			}
		}
	}
}

func TestBlurringClosesTheShortestGap(t *testing.T) {
	require.Equal(t, Set{{0, 1}, {100, 120}}, SetOf(Of(0, 1), Of(100, 105), Of(110, 120)).Blurred(2))
}

func TestShares(t *testing.T) {
	require.Equal(t, 0.25, Before(25).ShareOf(Of(0, 99)))
	require.Equal(t, 0.5, After(-1).ShareOf(All))
	require.Zero(t, All.ShareOf(None))
}
