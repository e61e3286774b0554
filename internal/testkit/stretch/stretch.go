// Package stretch makes months of data out of an hour or two of real series, by
// drawing random runs of their increments. Nothing in the result repeats, and
// the series of a host move together as the real ones do.
package stretch

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// Interval is the milliseconds between scrapes, unless a Set is thinned.
const Interval = 15_000

// Runs are from minRun to maxRun increments long. Much longer ones would come
// back often enough for a general compressor to find them.
const minRun, maxRun = 2, 8

// minSamples is the length of a real series that is worth stretching.
const minSamples = 800

// Metrics are those of the services set that long dashboards are measured on.
var Metrics = []string{
	"node_load1", "node_cpu_seconds_total", "node_memory_Active_bytes", "node_network_receive_bytes_total",
	"etcd_disk_wal_fsync_duration_seconds_bucket",
}

// Set is stretched series, in label order. Its samples are made when they are read.
type Set struct {
	Series     []Series
	Start, End int64
	Interval   int64
}

// Series is one real series on one host.
type Series struct {
	Labels labels.Labels
	*original
	*host
}

// original is a real series, in units of its last decimal place.
type original struct {
	units   []int64
	scale   float64
	counter bool
}

type host struct {
	first int64 // the time of its first scrape
	runs  []run
	// every says that one in so many scrapes is kept.
	every int64
	// jitter has how far each real scrape was off its beat.
	jitter []int64
}

type run struct{ from, length int }

// New returns count series from start to end: those of Metrics, on as many hosts as that takes.
func New(source []realdata.Series, count int, start, end int64) *Set {
	var chosen []realdata.Series
	length := math.MaxInt
	for _, s := range source {
		if slices.Contains(Metrics, s.Labels.Get(model.MetricNameLabel)) && len(s.Values) > minSamples {
			s.Values = slices.DeleteFunc(slices.Clone(s.Values), math.IsNaN)
			chosen, length = append(chosen, s), min(length, len(s.Values))
		}
	}
	originals := make([]*original, len(chosen))
	for i, s := range chosen {
		originals[i] = newOriginal(s)
	}
	set, jitter := &Set{Start: start, End: end, Interval: Interval}, jitterOf(chosen[0].Times)
	for number := 0; len(set.Series) < count; number++ {
		rng := rand.New(rand.NewPCG(uint64(number), 1))
		h := &host{first: start + 1000 + rng.Int64N(Interval-2000), every: 1, jitter: jitter}
		for left := int((end - start) / Interval); left > 0; {
			n := min(left, minRun+rng.IntN(maxRun-minRun+1))
			h.runs, left = append(h.runs, run{rng.IntN(length - n), n}), left-n
		}
		for i, s := range chosen[:min(len(chosen), count-len(set.Series))] {
			ls := labels.NewBuilder(s.Labels).Set("host", fmt.Sprintf("host-%04d", number)).Labels()
			set.Series = append(set.Series, Series{ls, originals[i], h})
		}
	}
	slices.SortFunc(set.Series, func(a, b Series) int { return labels.Compare(a.Labels, b.Labels) })
	return set
}

// Thin keeps only the scrapes of a longer interval, which is a multiple of Interval.
func (s *Set) Thin(interval int64) *Set {
	s.Interval = interval
	for _, series := range s.Series {
		series.every = interval / Interval
	}
	return s
}

func newOriginal(s realdata.Series) *original {
	name := s.Labels.Get(model.MetricNameLabel)
	o := &original{scale: 1, counter: strings.HasSuffix(name, "_total") || strings.HasSuffix(name, "_bucket")}
	for o.scale < 1e9 && slices.ContainsFunc(s.Values, func(v float64) bool { return math.Round(v*o.scale)/o.scale != v }) {
		o.scale *= 10
	}
	var lost int64 // to resets, which would come back with each run that has them
	for i, v := range s.Values {
		units := int64(math.Round(v*o.scale)) + lost
		if o.counter && i > 0 && units < o.units[i-1] {
			lost, units = lost+o.units[i-1]-units, o.units[i-1]
		}
		o.units = append(o.units, units)
	}
	return o
}

func jitterOf(times []int64) []int64 {
	beat := int64(math.Round(float64(times[len(times)-1]-times[0])/float64(len(times)-1)/1000)) * 1000
	jitter := make([]int64, len(times))
	for i, t := range times {
		jitter[i] = min(max((t-times[0]+beat/2)%beat-beat/2, -900), 900)
	}
	return jitter
}

// Samples returns the series from mint to maxt inclusive.
func (s Series) Samples(mint, maxt int64) chunk.Source {
	return &source{Series: s, mint: mint, maxt: maxt, time: s.first, value: s.units[0], left: s.runs}
}

type source struct {
	Series
	mint, maxt  int64
	time, value int64
	left        []run
	out         chunk.Samples
}

func (s *source) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	buf.Reset()
	buf.Type = chunkenc.ValFloat
	for len(s.left) > 0 && s.time-Interval <= s.maxt && buf.Len() < 4096 {
		r := s.left[0]
		units, sign := s.units[r.from:][:r.length+1], int64(1)
		// A gauge takes a run upside down if that brings it back towards where it began.
		if net := units[r.length] - units[0]; !s.counter && (net > 0) == (s.value > s.units[0]) {
			sign = -1
		}
		for i := 0; i < r.length && s.time+int64(r.length)*Interval >= s.mint; i++ {
			if ((s.time-s.first)/Interval+int64(i))%s.every != 0 {
				continue
			}
			buf.Times = append(buf.Times, s.time+int64(i)*Interval+s.jitter[r.from+i])
			buf.Floats = append(buf.Floats, float64(s.value+sign*(units[i]-units[0]))/s.scale)
		}
		s.left, s.time, s.value = s.left[1:], s.time+int64(r.length)*Interval, s.value+sign*(units[r.length]-units[0])
	}
	s.out = buf.Between(s.mint, s.maxt)
	if s.out.Len() == 0 {
		return nil, nil
	}
	return &s.out, nil
}

// Samples returns how many the set has.
func (s *Set) Samples() int64 { return int64(len(s.Series)) * ((s.End - s.Start) / s.Interval) }

// Import writes the set into a store.
func (s *Set) Import(ctx context.Context, db *store.Store) error {
	return db.Import(ctx, s.Start, s.End, func(mint, maxt int64, add store.AddSeries) error {
		for _, series := range s.Series {
			if err := add(series.Labels, series.Samples(mint, maxt)); err != nil {
				return err
			}
		}
		return nil
	})
}
