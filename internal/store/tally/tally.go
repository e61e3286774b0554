// Package tally sums up, hour by hour, the samples that a store has taken, so
// that two stores can find where they differ without reading any.
//
// A sample adds a hash of its series and timestamp as it is written. Nothing is
// subtracted when it is deleted, expires or is written again. So equal sums prove
// that one store has had every sample of the other, which is all that repair
// needs, while sums that differ only say where to look. Time whose sums may have
// missed a write, or may claim a sample that was lost, is uncounted until it has been read again.
package tally

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"weak"

	"github.com/cespare/xxhash/v2"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
)

// maxMarks bounds the peers that an hour remembers.
const maxMarks = 8

// Mark says that an hour has been compared with a peer's, and lacks nothing that these sums stand for.
type Mark struct {
	// Line is that of the peer's Tally.
	Line        uint64
	Base, Total Sum
}

type entry struct {
	Hour
	marks   []Mark
	version uint64
	// head is the latest that has taken samples of the hour.
	head weak.Pointer[head.Head]
}

// Tally is safe for concurrent use. It counts nothing before Start. No other
// lock is taken under its own, but that of an index.
type Tally struct {
	now func() int64

	mu sync.Mutex
	// line names an unbroken run of sums, across restarts.
	line      uint64
	hours     map[int64]*entry // nil before Start
	parted    int
	uncounted timespan.Set
	// version rises with each Changes, and doubts with each Doubt.
	version, doubts uint64
	imports         map[*Import]bool

	// hashes has that of each series of index, or zero if it is not known yet.
	index  weak.Pointer[index.Memory]
	hashes []uint64
	key    []byte
}

// New returns a Tally that has not started.
func New(now func() int64) *Tally { return &Tally{now: now, version: 1, imports: map[*Import]bool{}} }

// Start goes on from what was saved or, if that is nil, with all time uncounted.
func (t *Tally) Start(saved *Saved) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if saved == nil {
		saved = &Saved{line: rand.Uint64(), uncounted: timespan.SetOf(timespan.All)}
	}
	t.line, t.uncounted, t.hours = saved.line, saved.uncounted, map[int64]*entry{}
	for _, e := range saved.hours {
		e.version = t.version
		t.hours[e.Number] = &e
	}
}

func (t *Tally) entry(number int64) *entry {
	e := t.hours[number]
	if e == nil {
		e = &entry{Hour: Hour{Number: number}}
		t.hours[number] = e
	}
	return e
}

// Sent counts a batch that has been applied to a head.
func (t *Tally) Sent(h *head.Head, b *head.Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.hours == nil {
		return
	}
	if t.index.Value() != h.Index {
		t.index, t.hashes = weak.Make(h.Index), nil
	}
	if missing := h.Index.Len() - len(t.hashes); missing > 0 {
		t.hashes = append(t.hashes, make([]uint64, missing)...)
	}
	var sum *Sum
	times, hashes, now := timespan.None, t.hashes, t.now()
	for i := range b.Len() {
		series, at := b.SampleAt(i)
		if !times.Holds(at) {
			sum, times = t.sentAt(h, at, now)
		}
		if hashes[series] == 0 {
			hashes[series] = t.hashOf(h.Index, series)
		}
		sum.count(hashes[series], at)
	}
}

// sentAt notes that a head has taken a sample at some time, and returns sumAt.
func (t *Tally) sentAt(h *head.Head, at, now int64) (*Sum, timespan.Span) {
	e := t.entry(HourOf(at))
	e.giveParts(&t.parted, now)
	if e.version = t.version; e.head.Value() != h {
		e.head = weak.Make(h)
	}
	return e.sumAt(at)
}

func (t *Tally) hashOf(ix *index.Memory, series uint32) uint64 {
	t.key = t.key[:0]
	ix.Range(series, func(name, value string) { t.key = serieskey.AppendLabel(t.key, name, value) })
	return xxhash.Sum64(t.key)
}

// Import gathers the samples of one commit past the heads.
type Import struct {
	*Counter
	tally *Tally
	after uint64
}

// Import begins one that will commit after the change with the given number.
func (t *Tally) Import(after uint64) *Import {
	im := &Import{NewCounter(t.now()), t, after}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.imports[im] = true
	return im
}

// End counts the samples, if they were committed.
func (im *Import) End(committed bool) {
	t := im.tally
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.imports, im)
	if committed && t.hours != nil {
		t.add(im.Counter)
	}
}

func (t *Tally) add(c *Counter) {
	for number, h := range c.hours {
		e := t.entry(number)
		e.version = t.version
		if h.Parts != nil {
			e.giveParts(&t.parted, c.now)
		}
		if h.Parts == nil || e.Parts == nil {
			e.Base.add(h.Total())
			continue
		}
		for i, sum := range h.Parts {
			e.Parts[i].add(sum)
		}
	}
}

// Doubt makes the hours of some times uncounted.
func (t *Tally) Doubt(times ...timespan.Span) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range times {
		t.uncounted = t.uncounted.With(wholeHours(s))
		t.doubts++
	}
}

// Doubts changes whenever what a puller has concluded so far may no longer hold.
func (t *Tally) Doubts() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.doubts
}

// Uncounted returns the whole hours that must be read again.
func (t *Tally) Uncounted() timespan.Set {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.uncounted
}

// Recount replaces the sums of some whole hours that are uncounted. read must open
// the store anew. What is written meanwhile may count twice, which is safe.
func (t *Tally) Recount(times timespan.Span, read func(*Counter) error) error {
	t.Forget(times)
	c := NewCounter(t.now())
	if err := read(c); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.add(c)
	t.uncounted = t.uncounted.Without(times)
	for _, e := range t.hours {
		if times.Covers(e.Times()) {
			e.version = t.version
		}
	}
	return nil
}

// Forget drops the hours that lie wholly in some time.
func (t *Tally) Forget(times timespan.Span) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.hours, func(_ int64, e *entry) bool {
		goes := times.Covers(e.Times())
		if goes && e.Parts != nil {
			t.parted--
		}
		return goes
	})
}

// Fold makes room for parts, by adding up those of the hours that were written longest ago.
func (t *Tally) Fold() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.parted < maxParted/2 {
		return
	}
	var idle []*entry
	now := t.now()
	for _, e := range t.hours {
		if e.Parts != nil && !isNear(e.Number, now) {
			idle = append(idle, e)
		}
	}
	slices.SortFunc(idle, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.version, b.version), cmp.Compare(a.Number, b.Number))
	})
	for _, e := range idle[:max(len(idle)-maxParted/4, 0)] {
		e.Base, e.Parts = e.Total(), nil
		t.parted--
	}
}

// Changes is what a Tally tells a peer.
type Changes struct {
	Line uint64
	// Version is what to ask the same process with next time.
	Version   uint64
	Hours     []Hour
	Uncounted timespan.Set
}

// Changes returns the counted hours that have changed since a version. Zero gives all.
func (t *Tally) Changes(since uint64) Changes {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := Changes{Line: t.line, Version: t.version, Uncounted: t.uncounted}
	t.version++
	for _, e := range t.hours {
		if e.version > since && !t.uncounted.Covers(e.Times()) {
			c.Hours = append(c.Hours, e.clone())
		}
	}
	return c
}

// Hour returns the sums of one, and its mark of a peer.
func (t *Tally) Hour(number int64, line uint64) (_ Hour, _ Mark, counted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := cmp.Or(t.hours[number], &entry{Hour: Hour{Number: number}})
	mark := Mark{Line: line}
	if at := slices.IndexFunc(e.marks, func(m Mark) bool { return m.Line == line }); at >= 0 {
		mark = e.marks[at]
	}
	return e.clone(), mark, !t.uncounted.Covers(e.Times())
}

// Samples returns how many the hours that some time touches have taken.
func (t *Tally) Samples(times timespan.Span) (samples int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for number := HourOf(times.Min); number <= HourOf(times.Max); number++ {
		if e := t.hours[number]; e != nil {
			samples += e.Total().Samples
		}
	}
	return samples
}

// SetMark replaces an hour's mark of a peer, unless Doubts has changed since the comparison began.
func (t *Tally) SetMark(number int64, mark Mark, doubts uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if doubts != t.doubts {
		return
	}
	e := t.entry(number)
	others := slices.DeleteFunc(slices.Clone(e.marks), func(m Mark) bool { return m.Line == mark.Line })
	e.marks = append(others[max(len(others)-maxMarks+1, 0):], mark)
}
