// Package realdata loads the real data sets that tests and benchmarks use.
// They are not part of the repository: see docs/development.md.
package realdata

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// Set is a Prometheus data set and the bytes a sample that it may take here.
type Set struct {
	Name    string
	Ceiling float64
}

// Sets lists the Prometheus data sets.
var Sets = []Set{{"services", 0.195}, {"jvm-app", 0.225}, {"promscale", 0.180}, {"steady", 0.110}}

// Root returns the directory of the data: $DEXOR_DATA, or ../shared/data beside the checkout.
func Root() string {
	if dir := os.Getenv("DEXOR_DATA"); dir != "" {
		return dir
	}
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "../../../../../shared/data")
}

// Path returns a path under Root. Without it the test is skipped or, in CI, fails.
func Path(tb testing.TB, elements ...string) string {
	tb.Helper()
	path := filepath.Join(Root(), filepath.Join(elements...))
	if _, err := os.Stat(path); err != nil {
		if os.Getenv("DEXOR_REQUIRE_DATA") != "" {
			tb.Fatalf("DEXOR_REQUIRE_DATA is set, but: %v", err)
		}
		tb.Skipf("needs the real data sets, which are not in the repository: %v", err)
	}
	return path
}

// Series is a series of floats.
type Series struct {
	Labels labels.Labels
	Times  []int64
	Values []float64
}

// Count returns the number of samples.
func Count(series []Series) (n int) {
	for _, s := range series {
		n += len(s.Times)
	}
	return n
}

// MustLoad returns the named set, or skips the test.
func MustLoad(tb testing.TB, name string) []Series {
	tb.Helper()
	series, err := Load(Path(tb, "prometheus", name))
	if err != nil {
		tb.Fatal(err)
	}
	return series
}

// Load reads a directory of Prometheus blocks, in label order.
func Load(dir string) (all []Series, _ error) {
	err := query(dir, func(q storage.Querier) (err error) {
		all, err = Collect(q.Select(context.Background(), true, nil, Everything))
		return err
	})
	return all, err
}

func query(dir string, read func(storage.Querier) error) error {
	metas, err := filepath.Glob(filepath.Join(dir, "*", "meta.json"))
	if len(metas) == 0 {
		return errors.Join(err, errors.New("no Prometheus blocks in "+dir))
	}
	var queriers []storage.Querier
	for _, meta := range metas {
		b, err := tsdb.OpenBlock(nil, filepath.Dir(meta), nil, nil)
		if err != nil {
			return err
		}
		defer b.Close()
		q, err := tsdb.NewBlockQuerier(b, math.MinInt64, math.MaxInt64)
		if err != nil {
			return err
		}
		defer q.Close()
		queriers = append(queriers, q)
	}
	return read(storage.NewMergeQuerier(queriers, nil, storage.ChainedSeriesMerge))
}

// Everything matches every series that has a name.
var Everything = labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+")

// Collect reads the floats of a series set. Series without any are left out.
func Collect(set storage.SeriesSet) (all []Series, _ error) {
	var it chunkenc.Iterator
	for set.Next() {
		s := Series{Labels: set.At().Labels().Copy()}
		for it = set.At().Iterator(it); it.Next() == chunkenc.ValFloat; {
			t, v := it.At()
			s.Times, s.Values = append(s.Times, t), append(s.Values, v)
		}
		if it.Err() != nil {
			return nil, it.Err()
		}
		if len(s.Times) > 0 {
			all = append(all, s)
		}
	}
	return all, set.Err()
}
