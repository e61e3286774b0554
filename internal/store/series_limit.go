package store

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// minShortAge spaces the flushes that a shortage of memory for series asks for.
const minShortAge = 3 * time.Second

// crowdedShare is how much of its limit a value must have for each idle series to be worth removing.
const crowdedShare = 0.75

// seriesLimit bounds the active series, in number and in memory. Samples leave
// memory by flush size, but the head's index keeps its series across flushes.
type seriesLimit struct {
	settings      *atomic.Pointer[Settings]
	shortOfMemory atomic.Bool
	activity      activity
	deletes       deleteLog
	refusals      refusals
	epoch         atomic.Pointer[indexEpoch]

	mu     sync.Mutex // guards census
	census census
}

// admit makes room for a series, or returns its refusal. The caller releases the
// seat when its request ends. A series that ix has by now needs none, and gets nil.
// refused is told which label's limit is reached, or the zero Label for that of all series.
func (l *seriesLimit) admit(ix *index.Memory, key []byte, settings *Settings, refused func(labels.Label)) (*seat, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := &l.census
	c.update(ix, settings.censusLabel())
	if s := c.waiting[string(key)]; s != nil {
		s.requests++
		return s, nil
	}
	if _, found := ix.Find(key, 0); found {
		return nil, nil
	}
	value := serieskey.Value(key, c.label)
	if limit := settings.MaxSeriesBy.of(value); limit > 0 && c.byValue[value] >= limit {
		refused(labels.Label{Name: c.label, Value: value})
		return nil, validate.Refusef(validate.SeriesLimit, "%s=%.200q is at its limit of %d active series (limits.max_series_by), so new series %s is refused",
			c.label, value, limit, nameOfKey(key))
	}
	if limit := settings.MaxSeries; limit > 0 && c.total() >= limit {
		refused(labels.Label{})
		return nil, validate.Refusef(validate.SeriesLimit, "new series %s is over the limit of %d active series (limits.max_series)%s", nameOfKey(key), limit, c.describeLargest())
	}
	return c.addSeat(key), nil
}

func nameOfKey(key []byte) string {
	return validate.Shorten(serieskey.Labels(key, new(labels.ScratchBuilder)))
}

// describeLargest is for a refusal, whose series is mostly not to blame.
func (c *census) describeLargest() string {
	if c.largest == "" {
		return ""
	}
	return fmt.Sprintf("; %s=%.200q has the most, %d, and limits.max_series_by can bound each %[1]s", c.label, c.largest, c.byValue[c.largest])
}

// release gives back the seats of a request that has ended.
func (l *seriesLimit) release(seats []*seat) {
	if len(seats) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range seats {
		s.requests--
		if s.requests == 0 {
			l.census.removeSeat(s)
		}
	}
}

// fullest is the census's, if series are limited by a label.
func (l *seriesLimit) fullest(ix *index.Memory, share float64, most int) ([]FullValue, int) {
	limits := &l.settings.Load().MaxSeriesBy
	if limits.Label == "" {
		return nil, 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.census.update(ix, limits.Label)
	return l.census.fullest(limits, share, most)
}

// FullValues returns the largest of the values that have reached their limit in MaxSeriesBy, and how many have.
func (s *Store) FullValues(most int) (_ []FullValue, count int) {
	return s.limit.fullest(s.newestIndex(), 1, most)
}

// seriesBytes counts each index twice, as a flush builds another of about its size.
func seriesBytes(heads []*head.Head) (bytes int64) {
	for i, h := range heads {
		bytes += h.TableBytes()
		if i == 0 || h.Index != heads[i-1].Index {
			bytes += 2 * h.Index.Size()
		}
	}
	return bytes
}

// checkMemory says why new series cannot be taken now.
func (l *seriesLimit) checkMemory(st *catalog.State) error {
	limit := l.settings.Load().SeriesBytes
	if st == nil || limit == 0 || seriesBytes(st.Heads) < limit {
		return nil
	}
	if len(st.Heads) == 1 { // or else the flush under way may be enough
		l.shortOfMemory.Store(true)
	}
	return fmt.Errorf("series take all %s of storage.series_memory, so new ones %w: "+
		"if this lasts, raise it or the memory limit, or set limits.max_series", units.Bytes(limit), validate.ErrAwaitFlush)
}

// needsFlush reports whether a head of this age should go, to make room for series.
func (l *seriesLimit) needsFlush(headAge time.Duration) bool {
	return l.shortOfMemory.Load() && headAge >= minShortAge
}

// nextIndex prepares the index of the head that follows old, while writes go
// on. The result finishes it, and must be called while they are held back.
func (l *seriesLimit) nextIndex(old *head.Head, headAge time.Duration) (finish func() *index.Memory) {
	build := l.emptyIndex
	if !l.shortOfMemory.Load() {
		_, crowded := l.fullest(old.Index, crowdedShare, 0)
		build = l.activity.nextIndex(old, headAge, l.settings.Load(), crowded > 0)
	}
	return func() *index.Memory {
		next := build()
		if next != old.Index {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.census.forgetIndex()
		}
		return next
	}
}

// emptyIndex makes room at once. The series that are still active will come again.
func (l *seriesLimit) emptyIndex() *index.Memory {
	l.shortOfMemory.Store(false)
	l.activity.reset()
	return index.NewMemory()
}
