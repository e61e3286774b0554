package ageing

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

func TestTheFirstDueRuleOfEachKindApplies(t *testing.T) {
	const day = 24 * time.Hour
	pass := Pass{Now: 1000 * day.Milliseconds(), MaxTime: math.MaxInt64, Rules: []retention.AgeingRule{
		{Matchers: mustParse(t, `{job="billing"}`), Exact: true},
		{After: 400 * day, Precision: 0.05},
		{After: 30 * day, Precision: 0.01},
		{Matchers: mustParse(t, `{job="node"}`), After: 365 * day, Resolution: 5 * time.Minute},
	}}
	h, err := Decode(History{pass}.Encode())
	require.NoError(t, err)
	at := func(job string, age time.Duration) Level {
		return h.timeline(named("m", "job", job)).at(pass.Now - age.Milliseconds())
	}
	require.Equal(t, Level{}, at("billing", 500*day))
	require.Equal(t, Level{}, at("node", 30*day-time.Millisecond))
	require.Equal(t, precise, at("node", 30*day))
	require.Equal(t, both, at("node", 365*day))
	require.Equal(t, Level{Precision: 0.05}, at("api", 500*day))

	for range 100 {
		pass.Now += day.Milliseconds()
		h = h.With(History{pass})
	}
	require.Len(t, h, 1, "a history must not grow with rewrites")
	_, err = Decode(h.Encode()[:9])
	require.Error(t, err)
}
