package store

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// TestAgainstPrometheus gives both stores the same floats, out of order and over several blocks.
func TestAgainstPrometheus(t *testing.T) {
	g, ctx := generator{rand.New(rand.NewPCG(1, 3))}, t.Context()
	options := tsdb.DefaultOptions()
	options.OutOfOrderTimeWindow, options.RetentionDuration = 100*day, 0
	peer, err := tsdb.Open(t.TempDir(), nil, nil, options, nil)
	require.NoError(t, err)
	defer peer.Close()
	ours := mustOpen(t, testDir, newFakeTime().options(simfs.New()))
	for round := range 40 {
		var samples []sample
		for range 5 {
			series, start := g.series(), epoch-hour+15_000*g.Int64N(500)
			for i := range g.Int64N(100) {
				// Prometheus keeps the first of two writes, so both get the same value.
				at := start + 15_000*i
				samples = append(samples, sample{series: series, t: at, v: float64(at%9973) / 8})
			}
		}
		require.NoError(t, errors.Join(write(ours, samples...), write(peer, samples...)))
		if round%10 == 4 {
			require.NoError(t, errors.Join(ours.Flush(ctx), peer.CompactOOOHead(ctx)))
		}
	}
	for range 300 {
		matchers := g.matchers()
		mint, maxt := g.timeRange()
		want, _, err := read(peer, max(mint, 0), min(maxt, epoch+day), matchers...)
		require.NoError(t, err)
		got, _, err := read(ours, mint, maxt, matchers...)
		require.NoError(t, err)
		require.NoError(t, want.diff(got), matchers)

		var answers [2][]string
		for i, db := range []storage.Queryable{peer, ours} {
			q, err := db.Querier(0, epoch+day)
			require.NoError(t, err)
			names, _, namesErr := q.LabelNames(ctx, nil, matchers...)
			values, _, valuesErr := q.LabelValues(ctx, "pod", nil, matchers...)
			require.NoError(t, errors.Join(namesErr, valuesErr, q.Close()))
			answers[i] = slices.Concat(names, []string{"and"}, values)
		}
		require.Equal(t, answers[0], answers[1], matchers)
	}
}
