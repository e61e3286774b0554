package retention

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

const hour = int64(time.Hour / time.Millisecond)

var (
	debug, api = labels.FromStrings("job", "debug"), labels.FromStrings("job", "api")
	ofDebug    = []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "job", "debug")}
	rounding   = []AgeingRule{{After: time.Hour, Precision: 0.01}}

	policies = []Lifecycle{
		{}, {Age: time.Hour}, {Age: 9 * time.Hour}, {Size: 100}, {Size: 200, Age: 9 * time.Hour}, {Ageing: rounding},
		{Rules: []Rule{{ofDebug, time.Hour}}}, {Age: time.Hour, Rules: []Rule{{ofDebug, 20 * time.Hour}}},
		{Age: 2 * time.Hour, Rules: []Rule{{ofDebug, Forever}}, Ageing: []AgeingRule{{Matchers: ofDebug, Exact: true}, rounding[0]}},
	}
)

func TestFirstRuleThatMatchesCounts(t *testing.T) {
	p := Lifecycle{Age: 3 * time.Hour, Rules: []Rule{{ofDebug, time.Hour}, {ofDebug, Forever}}}
	require.Equal(t, 9*hour, p.OldestOf(debug, 10*hour))
	require.Equal(t, 7*hour, p.OldestOf(api, 10*hour))
	lowest, highest := p.Bounds(10 * hour)
	require.Equal(t, []int64{math.MinInt64, 9 * hour}, []int64{lowest, highest})
}

func TestNoRowOfChangesRemovesWhatAPolicyInItsGraceKept(t *testing.T) {
	const grace, now = 5 * time.Hour, 100 * hour
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		var s Standing
		var replaced []Hold
		for runtime := int64(0); runtime < 20*hour; runtime += random.Int64N(4 * hour) {
			next := policies[random.IntN(len(policies))]
			replaced = append(replaced, Hold{s.Lifecycle, runtime})
			s = s.With(next, runtime)
			s = s.Lapsed(runtime, grace)
			removable, hidden := s.Removable(now), s.Hidden(now)
			require.Equal(t, next.OldestOf(debug, now), hidden.OldestOf(debug), "queries follow at once")
			for _, old := range replaced {
				if old.Left(runtime, grace) <= 0 {
					continue
				}
				for _, series := range []labels.Labels{debug, api} {
					require.LessOrEqual(t, removable.OldestOf(series), old.Lifecycle.OldestOf(series, now))
				}
				require.True(t, removable.Size() == 0 || old.Lifecycle.Size > 0 && removable.Size() >= old.Lifecycle.Size)
				require.True(t, len(removable.Ageing()) == 0 || SameAgeing(removable.Ageing(), old.Lifecycle.Ageing))
			}
		}
		require.Empty(t, s.Lapsed(30*hour, grace).Holds)
	}
}

func TestLongerRetentionUncoversUnlessAGraceStillKeptIt(t *testing.T) {
	short, long := Lifecycle{Age: time.Hour}, Lifecycle{Age: 9 * time.Hour}
	require.True(t, (&Standing{Lifecycle: short}).Uncovers(&long))
	require.False(t, (&Standing{Lifecycle: long}).Uncovers(&short))
	slipped := (&Standing{Lifecycle: long}).With(short, 0)
	require.False(t, slipped.Uncovers(&long))
	require.True(t, slipped.Uncovers(&Lifecycle{}))
}

func TestClockFollowsAJumpOnlyOnceSamplesHaveAgreedForADay(t *testing.T) {
	const jump = 1000 * hour
	for samplesAgree, want := range map[bool]int64{true: jump, false: 0} {
		c := NewClock(Reading{})
		for passed := int64(1); passed <= 24; passed++ {
			require.Equal(t, (passed-1)*hour, c.Now(jump+passed*hour))
			sample := passed * hour
			if samplesAgree {
				sample += jump
			}
			c.Advance(time.Duration(passed)*time.Hour, jump+passed*hour, sample)
		}
		require.Equal(t, want+24*hour, c.Now(jump+24*hour))
		require.Equal(t, hour, c.Now(hour), "never later than the system clock")
	}
}
