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
	j := &writePath{writePathNeeds: needs, watch: watch.New(), checkpointFrom: defaultCheckpointFrom, syncSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "dexor_wal_sync_duration_seconds", Help: "Time to write and sync a record of the write-ahead log.", Buckets: prometheus.ExponentialBuckets(0.0002, 3, 10),
	})}
	j.tally = tally.New(func() int64 { return needs.now().UnixMilli() })
	j.begin()
	return j
}

// pause holds writes back until resume is called.
func (j *writePath) pause() (resume func()) {
	j.mu.Lock()
	return j.mu.Unlock
}

// begin starts the log of a new head.
func (j *writePath) begin() {
	j.segments, j.partitions = nil, map[int64]bool{}
	j.checkpointed, j.checkpointFailed = 0, false
	j.bytes.Store(0)
	j.unsure.Store(false)
	j.shortOfSpace.Store(false)
	j.began.Store(int64(j.uptime()))
}

// credit makes the head older by some milliseconds, up to nearly the flush age.
// The rest keeps a flush from competing with the senders' catching up.
func (j *writePath) credit(milliseconds int64) {
	most := j.settings.Load().FlushAge.Milliseconds() * 9 / 10
	j.began.Add(-min(milliseconds, most) * int64(time.Millisecond))
}

func (j *writePath) headAge() time.Duration { return j.uptime() - time.Duration(j.began.Load()) }

// logBytes returns the size of the whole log.
func (j *writePath) logBytes() int64 { return j.bytes.Load() + j.frozenBytes.Load() }

// headBytes returns what counts towards the size to flush the newest head at.
func (j *writePath) headBytes(h *head.Head) int64 {
	return max(h.Stats().Bytes, j.bytes.Load()/logPerFlushByte)
}

// isFull reports whether the newest head has the size to flush at.
func (j *writePath) isFull(h *head.Head) bool {
	return j.headBytes(h) >= flushSize(j.settings.Load(), h.Index.Len())
}

func flushSize(settings *Settings, series int) int64 {
	if !settings.FlushEarly {
		return settings.FlushBytes
	}
	return min(settings.FlushBytes, max(earlyFlushBytes, earlyBytesPerSeries*int64(series)))
}

// write returns once a request is durable and visible.
func (j *writePath) write(r *request) error {
	return j.queue.commit(r, func(take func() []*request) error {
		j.mu.Lock()
		defer j.mu.Unlock()
		// Those in line behind this group wait for its result.
		group := take()
		return fault.Contain(func() error { return j.writeSent(group) })
	})
}

// checkRoom says why a write cannot be taken now.
func (j *writePath) checkRoom(st *catalog.State) error {
	if j.dir.ReadOnly {
		return catalog.ErrReadOnly
	}
	balance, err := j.room.Balance()
	if err != nil {
		return err
	}
	if err := balance.CheckWrite(); err != nil {
		j.shortOfSpace.Store(true)
		j.wantFlush.Raise() // blocks are far smaller than the log
		return err
	}
	if j.flushesItself && j.headBytes(st.NewestHead())/headOverrun >= j.settings.Load().FlushBytes {
		j.wantFlush.Raise()
		return fmt.Errorf("samples arrive faster than they are flushed: those in memory take over %d times storage.flush_size", headOverrun)
	}
	return nil
}

// writeGroup logs requests and then applies them in the same order, so that a
// replay agrees on which write was last.
func (j *writePath) writeGroup(group []*request) error {
	st := j.catalog.Current()
	if st == nil {
		return ErrClosed
	}
	if err := j.checkRoom(st); err != nil {
		return err
	}
	h := st.NewestHead()
	if err := j.log(h, group); err != nil {
		j.tasks.Failed(task.Log)
		return fmt.Errorf("the write-ahead log failed: %w", err)
	}
	for _, r := range group {
		j.apply(h, &r.batch, &r.updates)
		j.tally.Sent(h, &r.batch)
		j.appended.Add(int64(r.batch.Len()))
	}
	if j.isFull(h) {
		j.wantFlush.Raise()
	}
	return nil
}

// log makes a group durable, as one record.
func (j *writePath) log(h *head.Head, group []*request) error {
	if j.segment == nil {
		name := j.dir.NewFileID().Name(manifest.KindSegment)
		segment, err := wal.Create(j.dir.FS, j.dir.Path(name))
		if err != nil {
			return err
		}
		j.segment, j.encoder = segment, head.RecordEncoder{}
		j.segments = append(j.segments, name)
	}
	raw := j.raw[:0]
	for _, r := range group {
		r.batch.Resolve(h.Index)
		raw = j.encoder.Append(raw, &r.batch)
		raw = r.updates.AppendTo(raw)
	}
	j.encoder.EndRecord()
	packed := snappy.Encode(j.packed[:cap(j.packed)], raw)
	if len(raw) <= maxPooledRequest {
		j.raw, j.packed = raw, packed
	}
	start := time.Now()
	if err := j.segment.Append(packed); err != nil {
		j.closeSegment()
		j.unsure.Store(true)
		return err
	}
	j.syncSeconds.Observe(time.Since(start).Seconds())
	j.bytes.Add(int64(len(packed)))
	return nil
}

func (j *writePath) apply(h *head.Head, b *head.Batch, updates *annex.Updates) {
	h.Apply(b)
	j.annex.Apply(updates)
	known, last := int64(-1), j.lastSample.Load()
	b.EachTime(func(t int64) {
		last = t
		if partition := manifest.PartitionOf(t); partition != known {
			known = partition
			j.partitions[partition] = true
		}
	})
	j.lastSample.Store(last)
}

// close is the writePath's part of a clean stop. It needs mu.
func (j *writePath) close() {
	j.closeSegment()
	j.saveCheckpoint(j.checkpointFrom)
}

// closeSegment needs mu. Its failure loses nothing.
func (j *writePath) closeSegment() {
	if j.segment == nil {
		return
	}
	if err := j.segment.Close(); err != nil {
		j.dir.Warn("Could not close a segment of the write-ahead log; it stays readable", err)
	}
	j.segment = nil
}
