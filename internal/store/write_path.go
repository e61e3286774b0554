package store

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang/snappy"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

const (
	// logPerFlushByte bounds the log, and so the time of a restart, by FlushBytes.
	logPerFlushByte = 2
	// Writes are refused when the head is this many times too large.
	headOverrun = 2
	// Much of a flush's time goes by its series, so an early one waits for about a hundred samples of each.
	earlyFlushBytes, earlyBytesPerSeries = 128 << 20, 128
)

// writePathNeeds is what a writePath is given of its store.
type writePathNeeds struct {
	dir      *catalog.Dir
	catalog  *catalog.Catalog
	annex    *annex.Annex
	room     *room.Account
	tasks    *task.Metrics
	settings *atomic.Pointer[Settings]
	now      func() time.Time
	uptime   func() time.Duration
	// wantFlush is heeded if the store flushesItself.
	wantFlush     task.Signal
	flushesItself bool
}

// writePath takes writes: it logs them, and then adds them to the newest head.
type writePath struct {
	writePathNeeds
	queue       commitQueue
	syncSeconds prometheus.Histogram
	watch       *watch.Watch
	tally       *tally.Tally

	mu      sync.Mutex   // guards these, and adding to the newest head
	segment *wal.Segment // nil until a write needs one
	encoder head.RecordEncoder
	// segments and partitions are those that the head's samples are in.
	segments    []string
	partitions  map[int64]bool
	raw, packed []byte
	// checkpointFrom is the size of log from which a stop leaves a checkpoint.
	checkpointFrom int64
	// checkpointed is the log of the newest head that the checkpoint stands for. After a failure, only a stop tries again.
	checkpointed     int64
	checkpointFailed bool

	// bytes is the log of the newest head, and frozenBytes that of the one being flushed.
	bytes, frozenBytes atomic.Int64
	began              atomic.Int64 // the uptime at which the head began
	lastSample         atomic.Int64
	appended           atomic.Int64 // samples, since the start
	// unsure says that a failed write may have left samples in the log that the head lacks.
	unsure       atomic.Bool
	shortOfSpace atomic.Bool
}

func newWritePath(needs writePathNeeds) *writePath {
	w := &writePath{writePathNeeds: needs, watch: watch.New(), checkpointFrom: defaultCheckpointFrom, syncSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "dexor_wal_sync_duration_seconds", Help: "Time to write and sync a record of the write-ahead log.", Buckets: prometheus.ExponentialBuckets(0.0002, 3, 10),
	})}
	w.tally = tally.New(func() int64 { return needs.now().UnixMilli() })
	w.begin()
	return w
}

// pause holds writes back until resume is called.
func (w *writePath) pause() (resume func()) {
	w.mu.Lock()
	return w.mu.Unlock
}

// begin starts the log of a new head.
func (w *writePath) begin() {
	w.segments, w.partitions = nil, map[int64]bool{}
	w.checkpointed, w.checkpointFailed = 0, false
	w.bytes.Store(0)
	w.unsure.Store(false)
	w.shortOfSpace.Store(false)
	w.began.Store(int64(w.uptime()))
}

// credit makes the head older by some milliseconds, up to nearly the flush age.
// The rest keeps a flush from competing with the senders' catching up.
func (w *writePath) credit(milliseconds int64) {
	most := w.settings.Load().FlushAge.Milliseconds() * 9 / 10
	w.began.Add(-min(milliseconds, most) * int64(time.Millisecond))
}

func (w *writePath) headAge() time.Duration { return w.uptime() - time.Duration(w.began.Load()) }

// logBytes returns the size of the whole log.
func (w *writePath) logBytes() int64 { return w.bytes.Load() + w.frozenBytes.Load() }

// headBytes returns what counts towards the size to flush the newest head at.
func (w *writePath) headBytes(h *head.Head) int64 {
	return max(h.Stats().Bytes, w.bytes.Load()/logPerFlushByte)
}

// isFull reports whether the newest head has the size to flush at.
func (w *writePath) isFull(h *head.Head) bool {
	return w.headBytes(h) >= flushSize(w.settings.Load(), h.Index.Len())
}

func flushSize(settings *Settings, series int) int64 {
	if !settings.FlushEarly {
		return settings.FlushBytes
	}
	return min(settings.FlushBytes, max(earlyFlushBytes, earlyBytesPerSeries*int64(series)))
}

// write returns once a request is durable and visible.
func (w *writePath) write(r *request) error {
	return w.queue.commit(r, func(take func() []*request) error {
		w.mu.Lock()
		defer w.mu.Unlock()
		// Those in line behind this group wait for its result.
		group := take()
		return fault.Contain(func() error { return w.writeSent(group) })
	})
}

// checkRoom says why a write cannot be taken now.
func (w *writePath) checkRoom(st *catalog.State) error {
	if w.dir.ReadOnly {
		return catalog.ErrReadOnly
	}
	balance, err := w.room.Balance()
	if err != nil {
		return err
	}
	if err := balance.CheckWrite(); err != nil {
		w.shortOfSpace.Store(true)
		w.wantFlush.Raise() // blocks are far smaller than the log
		return err
	}
	if w.flushesItself && w.headBytes(st.NewestHead())/headOverrun >= w.settings.Load().FlushBytes {
		w.wantFlush.Raise()
		return fmt.Errorf("samples arrive faster than they are flushed: those in memory take over %d times storage.flush_size", headOverrun)
	}
	return nil
}

// writeGroup logs requests and then applies them in the same order, so that a
// replay agrees on which write was last.
func (w *writePath) writeGroup(group []*request) error {
	st := w.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	if err := w.checkRoom(st); err != nil {
		return err
	}
	h := st.NewestHead()
	if err := w.log(h, group); err != nil {
		w.tasks.Failed(task.Log)
		return fmt.Errorf("the write-ahead log failed: %w", err)
	}
	for _, r := range group {
		w.apply(h, &r.batch, &r.updates)
		w.tally.Sent(h, &r.batch)
		w.appended.Add(int64(r.batch.Len()))
	}
	if w.isFull(h) {
		w.wantFlush.Raise()
	}
	return nil
}

// log makes a group durable, as one record.
func (w *writePath) log(h *head.Head, group []*request) error {
	if w.segment == nil {
		name := w.dir.NewFileID().Name(manifest.KindSegment)
		segment, err := wal.Create(w.dir.FS, w.dir.Path(name))
		if err != nil {
			return err
		}
		w.segment, w.encoder = segment, head.RecordEncoder{}
		w.segments = append(w.segments, name)
	}
	raw := w.raw[:0]
	for _, r := range group {
		r.batch.Resolve(h.Index)
		raw = w.encoder.Append(raw, &r.batch)
		raw = r.updates.AppendTo(raw)
	}
	w.encoder.EndRecord()
	packed := snappy.Encode(w.packed[:cap(w.packed)], raw)
	if len(raw) <= maxPooledRequest {
		w.raw, w.packed = raw, packed
	}
	start := time.Now()
	if err := w.segment.Append(packed); err != nil {
		w.closeSegment()
		w.unsure.Store(true)
		return err
	}
	w.syncSeconds.Observe(time.Since(start).Seconds())
	w.bytes.Add(int64(len(packed)))
	return nil
}

func (w *writePath) apply(h *head.Head, b *head.Batch, updates *annex.Updates) {
	h.Apply(b)
	w.annex.Apply(updates)
	known, last := int64(-1), w.lastSample.Load()
	b.EachTime(func(t int64) {
		last = t
		if partition := manifest.PartitionOf(t); partition != known {
			known = partition
			w.partitions[partition] = true
		}
	})
	w.lastSample.Store(last)
}

// close is the writePath's part of a clean stop. It needs mu.
func (w *writePath) close() {
	w.closeSegment()
	w.saveCheckpoint(w.checkpointFrom)
}

// closeSegment needs mu. Its failure loses nothing.
func (w *writePath) closeSegment() {
	if w.segment == nil {
		return
	}
	if err := w.segment.Close(); err != nil {
		w.dir.Warn("Could not close a segment of the write-ahead log; it stays readable", err)
	}
	w.segment = nil
}
