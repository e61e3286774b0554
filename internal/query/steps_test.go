package query

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query/fastpath"
)

func TestSubqueriesAreRefusedByTheirSteps(t *testing.T) {
	s, e := storeOfCounters(t, 1, hour, minute), newEngines(10_000)
	prepare := func(expr string, span time.Duration) error {
		at := time.UnixMilli(begin)
		_, err := e.fast.NewRangeQuery(t.Context(), s, nil, expr, at, at.Add(span), time.Hour)
		return err
	}
	for _, c := range []struct {
		expr    string
		span    time.Duration
		refused bool
	}{
		{`max_over_time(up[1y:1ms])`, 0, true},
		{`max_over_time(rate(up[5m])[30d:1ms])`, 0, true},
		{`max_over_time(up[10000s:1s])`, 0, false},
		{`max_over_time(up[10001s:1s])`, 0, true},
		{`max_over_time(up[290y:])`, 0, true},
		{`max_over_time(up[1s:1s])`, 2 * time.Hour, false},
		{`max_over_time(up[1s:1s])`, 3 * time.Hour, true},
		{`max_over_time(up[1s:1s] @ 0)`, 3 * time.Hour, false},
		{`max_over_time(max_over_time(up[1s:1s])[2h:1h])`, 0, false},
		{`max_over_time(max_over_time(up[1s:1s])[3h:1h])`, 0, true},
		{`max_over_time(max_over_time(up[290y:290y])[290y:290y])`, 0, false},
		{`max_over_time(up[6000s:1s]) + max_over_time(up[6000s:1s])`, 0, true},
		{`topk(scalar(max_over_time(up[1y:1ms])), up)`, 0, true},
	} {
		if err := prepare(c.expr, c.span); c.refused {
			require.ErrorContains(t, err, "raise query.max_samples", c.expr)
		} else {
			require.NoError(t, err, c.expr)
		}
	}
	require.ErrorIs(t, prepare(`max_over_time(up[1m:0.0001])`, 0), errTinyStep)
	_, err := e.fast.NewRangeQuery(t.Context(), s, nil, `up`, time.Unix(0, 0), time.Unix(1, 0), 100*time.Microsecond)
	require.ErrorIs(t, err, errTinyStep)
}

// Each of these is within the count of steps, and hours of work in one series.
func TestLongWindowsEndWithTheTimeout(t *testing.T) {
	s, settings := storeOfCounters(t, 1, 2*day, second), config.Default().Query
	settings.MaxSamples, settings.Timeout = 10_000_000, config.Duration(300*time.Millisecond)
	for _, fast := range []bool{true, false} {
		settings.FastPath = fast
		for _, expr := range []string{
			`max_over_time(quantile_over_time(0.5, vector(time())[1d:1s])[5d:1s])`,
			`max_over_time(quantile_over_time(0.5, requests_total[1y])[2d:1s])`,
		} {
			result := request{expr: expr, end: begin + 10*day}.run(t.Context(), NewEngine(settings, nil, new(fastpath.Counters)), s)
			require.ErrorContains(t, result.Err, "raise query.timeout", expr)
		}
	}
}
