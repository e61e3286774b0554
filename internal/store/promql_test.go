package store

import (
	"context"
	"testing"

	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// flushing is a store that keeps nothing in its head.
type flushing struct {
	*Store
	tb testing.TB
}

func (f flushing) Querier(mint, maxt int64) (storage.Querier, error) {
	if f.Stats().Head.Samples > 0 {
		require.NoError(f.tb, f.Flush(context.Background()))
		require.Zero(f.tb, f.Stats().Head.Samples)
	}
	return f.Store.Querier(mint, maxt)
}

func TestPromQLSuite(t *testing.T) {
	open := func(tb testing.TB) *Store { return mustOpen(tb, testDir, Options{FS: simfs.New(), Manual: true}) }
	for name, newStorage := range map[string]func(testing.TB) storage.Storage{
		"head":   func(tb testing.TB) storage.Storage { return open(tb) },
		"blocks": func(tb testing.TB) storage.Storage { return flushing{open(tb), tb} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			promqltest.RunBuiltinTestsWithStorage(t, promqltest.NewTestEngine(t, false, 0, promqltest.DefaultMaxSamplesPerQuery), newStorage)
		})
	}
}
