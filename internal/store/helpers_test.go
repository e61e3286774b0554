package store

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

const (
	testDir = "/data"
	hour    = int64(time.Hour / time.Millisecond)
	day     = 24 * hour
	// epoch is where two partitions meet, in 2023.
	epoch = 700 * 28 * day
)

// fakeTime is a wall clock and an uptime that a test moves.
type fakeTime struct{ wall, up atomic.Int64 }

func newFakeTime() *fakeTime {
	f := &fakeTime{}
	f.wall.Store(epoch + day)
	return f
}

func (f *fakeTime) pass(milliseconds int64) {
	f.wall.Add(milliseconds)
	f.up.Add(milliseconds)
}

// options returns those of a process that starts now.
func (f *fakeTime) options(fs vfs.FS) Options {
	start := f.up.Load()
	return Options{
		FS: fs, Manual: true, Annex: annex.Limits{Metadata: 100, Exemplars: 100},
		Now:    func() time.Time { return time.UnixMilli(f.wall.Load()) },
		Uptime: func() time.Duration { return time.Duration(f.up.Load()-start) * time.Millisecond },
	}
}

func mustOpen(tb testing.TB, dir string, options Options) *Store {
	tb.Helper()
	s, err := Open(context.Background(), dir, options)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

type sample struct {
	series labels.Labels
	st, t  int64
	v      float64
	h      *histogram.Histogram
	fh     *histogram.FloatHistogram
	// A model knows when it was written, and whether ageing may have changed its value.
	written   int64
	mayBeAged bool
}

// value is all of a sample but its place, bit for bit. Reset hints are left
// out, as queries work those out.
func (s sample) value() string {
	switch {
	case s.h != nil:
		h := s.h
		return fmt.Sprint("int ", s.st, h.CounterResetHint == histogram.GaugeType, h.Schema, h.ZeroThreshold, h.Count, h.ZeroCount, math.Float64bits(h.Sum),
			h.PositiveSpans, h.PositiveBuckets, h.NegativeSpans, h.NegativeBuckets, h.CustomValues)
	case s.fh != nil:
		h := s.fh
		return fmt.Sprint("float ", s.st, h.CounterResetHint == histogram.GaugeType, h.Schema, h.ZeroThreshold, h.Count, h.ZeroCount, math.Float64bits(h.Sum),
			h.PositiveSpans, h.PositiveBuckets, h.NegativeSpans, h.NegativeBuckets, h.CustomValues)
	}
	return fmt.Sprintf("%d %x", s.st, math.Float64bits(s.v))
}

// write passes over samples that are past retention, as a sender does.
func write(to storage.AppendableV2, samples ...sample) error {
	appender := to.AppenderV2(context.Background())
	for _, s := range samples {
		if _, err := appender.Append(0, s.series, s.st, s.t, s.v, s.h, s.fh, storage.AppendV2Options{}); err != nil && validate.ReasonOf(err) != validate.PastRetention {
			_ = appender.Rollback()
			return err
		}
	}
	return appender.Commit()
}

// ramp returns n float samples of a series, step apart.
func ramp(series labels.Labels, from, step int64, n int, offset float64) (samples []sample) {
	for i := range int64(n) {
		samples = append(samples, sample{series: series, t: from + i*step, v: offset + float64(i*i%97)/10})
	}
	return samples
}

func metric(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", name}, more...)...)
}

func equal(name, value string) *labels.Matcher {
	return labels.MustNewMatcher(labels.MatchEqual, name, value)
}

// contents is the plain model of a store: samples by series and time.
type contents map[string]map[int64]sample

func (c contents) add(samples ...sample) {
	for _, s := range samples {
		name := s.series.String()
		if c[name] == nil {
			c[name] = map[int64]sample{}
		}
		c[name][s.t] = s
	}
}

func (c contents) filter(keep func(sample) bool) contents {
	kept := contents{}
	for _, series := range c {
		for _, s := range series {
			if keep(s) {
				kept.add(s)
			}
		}
	}
	return kept
}

func (c contents) clone() contents { return c.filter(func(sample) bool { return true }) }

func selects(mint, maxt int64, matchers ...*labels.Matcher) func(sample) bool {
	return func(s sample) bool { return mint <= s.t && s.t <= maxt && serieskey.LabelsMatch(s.series, matchers) }
}

func (c contents) without(doomed func(sample) bool) contents {
	return c.filter(func(s sample) bool { return !doomed(s) })
}

// diff describes a difference between c and got, or returns nil.
func (c contents) diff(got contents) error {
	for _, name := range slices.Sorted(maps.Keys(c)) {
		for t, s := range c[name] {
			if other, found := got[name][t]; !found {
				return fmt.Errorf("%s lacks its sample at %d", name, t)
			} else if !s.mayBeAged && other.value() != s.value() {
				return fmt.Errorf("%s at %d: want %s, got %s", name, t, s.value(), other.value())
			}
		}
	}
	for name, series := range got {
		if len(series) != len(c[name]) {
			return fmt.Errorf("%s has %d samples, want %d", name, len(series), len(c[name]))
		}
	}
	return nil
}

// read also checks that series and samples come in order.
func read(from storage.Queryable, mint, maxt int64, matchers ...*labels.Matcher) (got contents, warnings []error, _ error) {
	q, err := from.Querier(mint, maxt)
	if err != nil {
		return nil, nil, err
	}
	defer q.Close()
	got = contents{}
	var it chunkenc.Iterator
	previous, set := labels.EmptyLabels(), q.Select(context.Background(), true, nil, matchers...)
	for set.Next() {
		series := set.At().Labels()
		if labels.Compare(previous, series) >= 0 {
			return nil, nil, fmt.Errorf("%s came after %s", series, previous)
		}
		previous, it = series, set.At().Iterator(it)
		for typ, last, first := it.Next(), int64(0), true; typ != chunkenc.ValNone; typ, first = it.Next(), false {
			s := sample{series: series, st: it.AtST(), t: it.AtT()}
			if !first && s.t <= last {
				return nil, nil, fmt.Errorf("%s: %d came after %d", series, s.t, last)
			}
			switch last = s.t; typ {
			case chunkenc.ValHistogram:
				_, s.h = it.AtHistogram(nil)
			case chunkenc.ValFloatHistogram:
				_, s.fh = it.AtFloatHistogram(nil)
			default:
				_, s.v = it.At()
			}
			got.add(s)
		}
		if it.Err() != nil {
			return nil, nil, it.Err()
		}
	}
	return got, set.Warnings().AsErrors(), set.Err()
}

func readAll(from storage.Queryable) (contents, []error, error) {
	return read(from, math.MinInt64, math.MaxInt64)
}

func requireContents(tb testing.TB, want contents, s *Store) {
	tb.Helper()
	got, warnings, err := readAll(s)
	require.NoError(tb, err)
	require.Empty(tb, warnings)
	require.NoError(tb, want.diff(got))
}

// mustWrite writes to both a store and its model.
func mustWrite(tb testing.TB, s *Store, model contents, samples ...sample) {
	tb.Helper()
	require.NoError(tb, write(s, samples...))
	model.add(samples...)
}
