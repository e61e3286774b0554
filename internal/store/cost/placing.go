package cost

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// detail is what a scan keeps of a row to place its series in time.
type detail struct {
	pace pace
	// waiting is the bytes of series that were not read, and that all live for about lifetime.
	waiting  float64
	lifetime timespan.Span
}

// place adds the bytes of a series to its tally.
func (s *blockScan) place(t *tally, series *index.Entry) {
	lifetime, bytes := timespan.Of(series.MinTime, series.MaxTime), s.placer.bytesOf(series)
	if !t.placed {
		t.placed = true
		s.addDetail(t)
	}
	if slot := &s.placer.slots[s.placer.slots.at(lifetime.Min)]; lifetime.Max <= slot.Max {
		s.put(t, slot, bytes)
		return
	}
	d := t.detail
	// A query that picks few series can afford to read more of them.
	wanted := len(s.census.query.Matchers) > 0 || d != nil && lifetime.Length() > 2*d.pace.lifetime
	if s.sampler.picks(bytes, wanted) && s.read(t, series) {
		return
	}
	s.sampled = true
	if d == nil {
		s.putAll(t, s.placer.byPace(lifetime, bytes, &pace{}))
		return
	}
	// Targets are scraped at different offsets, which must not take a pass over the slots for each series.
	if near := lifetime.Length() / 500; distance(lifetime.Min, d.lifetime.Min) > near || distance(lifetime.Max, d.lifetime.Max) > near {
		s.placeWaiting(t)
	}
	if d.waiting == 0 {
		d.lifetime = lifetime
	}
	d.waiting += bytes
}

func distance(a, b int64) float64 { return math.Abs(float64(a) - float64(b)) }

// addDetail gives a tally its bars and its pace, as far as the bounds allow.
func (s *blockScan) addDetail(t *tally) {
	c := s.census
	if s.details < c.bounds.detailed {
		s.details++
		t.detail = &detail{}
	}
	if c.charted[t.value] || c.charted == nil && t.detail != nil {
		t.bars = make([]float64, len(c.window.bars))
	}
}

// read reports false for a directory that cannot be read. The index still says whose the bytes are.
func (s *blockScan) read(t *tally, series *index.Entry) bool {
	s.placeWaiting(t)
	placed, err := s.placer.byChunks(series)
	if err != nil {
		s.sampler = noReads
		if s.inBucket {
			s.census.bucketFailed.Store(true)
		}
		return false
	}
	s.putAll(t, placed)
	// A series that lived shortly says little of the others.
	if lifetime := timespan.Of(series.MinTime, series.MaxTime); !s.sampler.all && t.detail != nil && lifetime.Length() > 0.9*t.detail.pace.lifetime {
		t.detail.pace.follow(&s.placer, lifetime)
	}
	return true
}

func (s *blockScan) placeWaiting(t *tally) {
	if d := t.detail; d != nil && d.waiting > 0 {
		s.putAll(t, s.placer.byPace(d.lifetime, d.waiting, &d.pace))
		d.waiting = 0
	}
}

func (s *blockScan) putAll(t *tally, placed []float64) {
	for i, bytes := range placed {
		if bytes > 0 {
			s.put(t, &s.placer.slots[i], bytes)
		}
	}
}

func (s *blockScan) put(t *tally, at *slot, bytes float64) {
	if at.previous {
		t.previousBytes += bytes
	}
	if at.bar < 0 {
		return
	}
	t.bytes += bytes
	s.bars[at.bar] += bytes
	if t.bars != nil {
		t.bars[at.bar] += bytes
	}
	if at.later {
		t.laterBytes += bytes
	}
	if at.recent {
		t.recentBytes += bytes
	}
}
