package store

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang/snappy"

	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
)

const (
	// maxGroupSamples ends a group of requests that share one record and one fsync.
	maxGroupSamples = 1 << 20
	// logPerFlushByte bounds the log, and so the time of a restart, by FlushBytes.
	logPerFlushByte = 2
	// Writes are refused when the head is this many times too large.
	headOverrun = 2
)

// logWriter is the log of the newest head. logMu guards its plain fields.
type logWriter struct {
	segment *wal.Segment // nil until a write needs one
	encoder head.RecordEncoder
	// segments and partitions are those that the head's samples are in.
	segments    []string
	partitions  map[int64]bool
	raw, packed []byte

	bytes atomic.Int64
	began atomic.Int64 // the uptime at which the head began
	// admitted counts new series in requests that are not committed yet.
	admitted   atomic.Int64
	lastSample atomic.Int64
	appended   atomic.Int64 // samples, since the start
	// unsure says that a failed write may have left samples in the log that the head lacks.
	unsure atomic.Bool
}

func (w *logWriter) begin(uptime time.Duration) {
	w.segments, w.partitions = nil, map[int64]bool{}
	w.bytes.Store(0)
	w.unsure.Store(false)
	w.began.Store(int64(uptime))
}

// credit makes the head older by some milliseconds, up to nearly flushAge. The
// rest keeps a flush from competing with the senders' catching up.
func (w *logWriter) credit(milliseconds int64, flushAge time.Duration) {
	w.began.Add(-min(milliseconds, flushAge.Milliseconds()*9/10) * int64(time.Millisecond))
}

// commitQueue lets concurrent requests share an fsync. The first in line
// writes for all that have queued by then, and hands on to the next.
type commitQueue struct {
	mu      sync.Mutex
	waiting []*request
}

// errYourTurn wakes the request that is to write the next group.
var errYourTurn = errors.New("lead the next group")

func (s *Store) write(r *request) error {
	q := &s.queue
	q.mu.Lock()
	q.waiting = append(q.waiting, r)
	first := len(q.waiting) == 1
	q.mu.Unlock()
	if !first {
		if err := <-r.done; !errors.Is(err, errYourTurn) {
			return err
		}
	}
	s.logMu.Lock()
	q.mu.Lock()
	n := 1
	for samples := r.batch.Len(); n < len(q.waiting) && samples < maxGroupSamples; n++ {
		samples += q.waiting[n].batch.Len()
	}
	group := q.waiting[:n]
	q.mu.Unlock()
	err := s.writeGroup(group)
	s.logMu.Unlock()

	q.mu.Lock()
	if q.waiting = q.waiting[n:]; len(q.waiting) > 0 {
		q.waiting[0].done <- errYourTurn
	}
	q.mu.Unlock()
	for _, follower := range group[1:] {
		follower.done <- err
	}
	clear(group)
	return err
}

// writeGroup logs requests and then applies them in the same order, so that a
// replay agrees on which write was last.
func (s *Store) writeGroup(group []*request) error {
	st := s.current()
	if st == nil {
		return ErrClosed
	}
	if err := s.checkRoom(st); err != nil {
		return err
	}
	w, h := &s.writer, st.newestHead()
	if w.segment == nil {
		name := s.newFileID().Name(manifest.KindSegment)
		segment, err := wal.Create(s.fs, s.path(name))
		if err != nil {
			return s.logFailed(err)
		}
		w.segment, w.encoder, w.segments = segment, head.RecordEncoder{}, append(w.segments, name)
	}
	raw := w.raw[:0]
	for _, r := range group {
		r.batch.Resolve(h.Index)
		raw = r.updates.AppendTo(w.encoder.Append(raw, &r.batch))
	}
	w.encoder.EndRecord()
	packed, start := snappy.Encode(w.packed[:cap(w.packed)], raw), time.Now()
	if len(raw) <= maxPooledRequest {
		w.raw, w.packed = raw, packed
	}
	if err := w.segment.Append(packed); err != nil {
		s.closeSegment()
		w.unsure.Store(true)
		return s.logFailed(err)
	}
	s.metrics.syncSeconds.Observe(time.Since(start).Seconds())
	w.bytes.Add(int64(len(packed)))
	for _, r := range group {
		s.apply(h, &r.batch, &r.updates)
		w.appended.Add(int64(r.batch.Len()))
	}
	if s.headLoad(h) >= 1 {
		s.wake.flush.raise()
	}
	return nil
}

func (s *Store) logFailed(err error) error {
	s.metrics.failures.WithLabelValues(taskLog).Inc()
	return fmt.Errorf("the write-ahead log failed: %w", err)
}

func (s *Store) apply(h *head.Head, b *head.Batch, updates *annex.Updates) {
	h.Apply(b)
	s.annex.Apply(updates)
	known, last := int64(-1), s.writer.lastSample.Load()
	b.EachTime(func(t int64) {
		if last = t; compact.PartitionOf(t) != known {
			known = compact.PartitionOf(t)
			s.writer.partitions[known] = true
		}
	})
	s.writer.lastSample.Store(last)
}

// closeSegment needs logMu. Its failure loses nothing.
func (s *Store) closeSegment() {
	if s.writer.segment != nil {
		if err := s.writer.segment.Close(); err != nil {
			s.warn("Could not close a log segment; it stays readable", err)
		}
		s.writer.segment = nil
	}
}

// headLoad returns how many times the newest head is over the size to flush at.
func (s *Store) headLoad(h *head.Head) int64 {
	return max(h.Stats().Bytes, s.writer.bytes.Load()/logPerFlushByte) / s.settings.Load().FlushBytes
}
