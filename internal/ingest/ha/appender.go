package ha

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// Target is what the store's appender offers.
type Target interface {
	storage.ExemplarAppenderV2
	remote.KeyAppender
	remote.MetadataAppender
	RefByMarkedKey(key []byte, mark *atomic.Uint64) storage.SeriesRef
	Key(ref storage.SeriesRef) []byte
	ActiveSeries() int
	Deletes() uint32
	DeletedSince(deletes uint32, key []byte) bool
	HasExemplar(key []byte, e exemplar.Exemplar, start, end int64) bool
	StoredTimes(ctx context.Context, key []byte, mint int64, buffer []int64) ([]int64, error)
}

// Appender filters one request. Its references are places in series, plus one.
type Appender struct {
	*Deduplicator
	Target
	*buffers
	ctx      context.Context
	options  *Options
	visit    visit
	failover int64

	// replicaName is the latest given to From, and latestReplica its number. A request mostly has just one.
	replicaName   string
	latestReplica uint32
	// latestID is the series of the latest sample, and latestPlace its place in the table.
	latestID    seriesID
	latestPlace uint32

	flight          chan struct{} // nil until a sample is kept
	failures        uint64
	dropped, excess int
	takeover        failover
}

// buffers are reused by the next request.
type buffers struct {
	series []sentSeries
	key    []byte
	// times takes two hours of the usual scrapes in one look-up.
	times [512]int64
}

// sentSeries is a series as one replica sends it.
type sentSeries struct {
	id seriesID
	// ref is the store's, or 0 while that has not given one.
	ref     storage.SeriesRef
	replica uint32
	kept    bool
}

const (
	maxPooledSeries = 100_000
	// Sums of timestamps must not overflow. No scrape comes near this one.
	extremeTime = math.MaxInt64 / 4
)

var (
	pool        = sync.Pool{New: func() any { return new(buffers) }}
	errFinished = errors.New("the appender was already committed or rolled back")
)

// Appender puts the rule before an appender of the store.
func (d *Deduplicator) Appender(ctx context.Context, to Target, options *Options) *Appender {
	now := uint32(d.now().Unix())
	d.table.sweepIfDue(now)
	return &Appender{
		Deduplicator: d, Target: to, buffers: pool.Get().(*buffers), ctx: ctx, options: options,
		visit:    visit{now: now, deletes: to.Deletes(), capacity: max(minCapacity, 2*to.ActiveSeries())},
		failover: options.Failover.Milliseconds(), failures: d.flights.failureCount(),
	}
}

// From names the replica of the series that are next given by key or by labels.
// Those of "" are not filtered.
func (a *Appender) From(replica string) {
	if replica != a.replicaName {
		a.replicaName, a.latestReplica = strings.Clone(replica), replicaID(replica)
	}
}

// RefByKey implements remote.KeyAppender.
func (a *Appender) RefByKey(key []byte) storage.SeriesRef {
	ref := a.Target.RefByKey(key)
	if ref == 0 {
		return 0
	}
	return a.addSeries(key, ref)
}

// RefByMarkedKey is RefByKey, with a mark for the store.
func (a *Appender) RefByMarkedKey(key []byte, mark *atomic.Uint64) storage.SeriesRef {
	ref := a.Target.RefByMarkedKey(key, mark)
	if ref == 0 {
		return 0
	}
	return a.addSeries(key, ref)
}

// Key returns the key of a reference that RefByKey gave out.
func (a *Appender) Key(ref storage.SeriesRef) []byte { return a.Target.Key(a.series[ref-1].ref) }

func (a *Appender) addSeries(key []byte, ref storage.SeriesRef) storage.SeriesRef {
	s := sentSeries{ref: ref, replica: a.latestReplica}
	if s.replica != nobody {
		s.id = idOf(key)
	}
	a.series = append(a.series, s)
	return storage.SeriesRef(len(a.series))
}

// resolve returns a reference of this appender's.
func (a *Appender) resolve(ref storage.SeriesRef, ls labels.Labels) storage.SeriesRef {
	if ref > 0 && ref <= storage.SeriesRef(len(a.series)) {
		return ref
	}
	return a.addSeries(a.keyOf(0, ls), 0)
}

func (a *Appender) keyOf(storeRef storage.SeriesRef, ls labels.Labels) []byte {
	if storeRef != 0 {
		return a.Target.Key(storeRef)
	}
	a.key = serieskey.Append(a.key[:0], ls)
	return a.key
}

func isStale(v float64, h *histogram.Histogram, fh *histogram.FloatHistogram) bool {
	switch {
	case fh != nil:
		return value.IsStaleNaN(fh.Sum)
	case h != nil:
		return value.IsStaleNaN(h.Sum)
	}
	return value.IsStaleNaN(v)
}

// Append implements storage.AppenderV2.
func (a *Appender) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (storage.SeriesRef, error) {
	ref = a.resolve(ref, ls)
	s := &a.series[ref-1]
	if s.replica == nobody || t < -extremeTime || t > extremeTime {
		stored, err := a.Target.Append(s.ref, ls, st, t, v, h, fh, options)
		return s.answer(ref, stored), err
	}
	stale := isStale(v, h, fh)
	e, verdict, t := a.judge(s, ls, t, stale)
	if verdict == drop {
		e.release()
		a.dropped++
		if len(options.Exemplars) == 0 {
			return ref, nil
		}
		_, err := a.AppendExemplars(ref, ls, options.Exemplars)
		return ref, err
	}
	stored, err := a.Target.Append(s.ref, ls, st, t, v, h, fh, options)
	if stored == 0 {
		e.release()
		a.table.removeIfEmpty(s.id) // a flood that the store refuses takes no room here
		return 0, err
	}
	s.ref, s.kept = stored, true
	a.noteKept(e.entry, s, t, stale)
	e.release()
	return ref, err
}

// answer keeps the store's reference, and returns ours unless the store refused.
func (s *sentSeries) answer(ours, stored storage.SeriesRef) storage.SeriesRef {
	if stored == 0 {
		return 0
	}
	s.ref = stored
	return ours
}

// hold holds a series' entry. It is mostly the latest, or the one after that.
func (a *Appender) hold(id seriesID) held {
	guess := a.latestPlace
	if id != a.latestID {
		guess++
	}
	e := a.table.hold(id, guess, a.visit)
	a.latestID, a.latestPlace = id, e.place
	return e
}

// judge applies the rule to a sample, and returns the time to store it at. The caller releases the entry.
func (a *Appender) judge(s *sentSeries, ls labels.Labels, t int64, stale bool) (held, verdict, int64) {
	e := a.hold(s.id)
	if e.deletes != a.visit.deletes {
		if a.DeletedSince(min(e.deletes, a.visit.deletes), a.keyOf(s.ref, ls)) {
			e.forget()
		}
		e.deletes = a.visit.deletes
	}
	if stale {
		if verdict, at, decided := e.hearStale(s.replica, t, a.failover); decided {
			return e, verdict, at
		}
	} else if excess := e.hear(s.replica, t, a.failover); excess {
		a.excess++
	}
	if verdict := e.judge(s.replica, t, a.failover); verdict != lookUp {
		return e, verdict, t
	}
	e.release()
	times := a.timesAround(a.keyOf(s.ref, ls), t)
	e = a.hold(s.id)
	e.deletes = min(e.deletes, a.visit.deletes)
	e.learn(t, times, len(times) == len(a.times), a.failover)
	return e, e.judge(s.replica, t, a.failover), t
}

// timesAround takes a store that cannot be read for an empty one: a second copy is better than none.
func (a *Appender) timesAround(key []byte, t int64) []int64 {
	for mint := t - lookBack; ; {
		times, err := a.StoredTimes(a.ctx, key, mint, a.times[:])
		if err != nil {
			return nil
		}
		if len(times) < len(a.times) || times[len(times)-1] > t {
			return times
		}
		mint = times[len(times)-neighbours]
	}
}

// noteKept needs the entry to be held.
func (a *Appender) noteKept(e *entry, s *sentSeries, t int64, stale bool) {
	if a.flight == nil {
		a.flight = a.flights.begin()
	}
	if stale {
		e.addStale(s.replica, t)
		return
	}
	takesOver := e.add(s.replica, t, a.failover)
	if takesOver && a.takeover.replica == "" && s.replica == a.latestReplica {
		a.takeover = failover{strings.Clone(serieskey.Value(a.Target.Key(s.ref), a.options.ClusterLabel)), a.replicaName}
	}
}

// AppendExemplars implements storage.ExemplarAppenderV2. The replicas scrape at
// different moments and so see different exemplars. Those of both are kept.
func (a *Appender) AppendExemplars(ref storage.SeriesRef, ls labels.Labels, exemplars []exemplar.Exemplar) (storage.SeriesRef, error) {
	ref = a.resolve(ref, ls)
	s := &a.series[ref-1]
	// One that a target exposes without a time is stamped by each replica with that of its scrape.
	if near := a.scrapeDistance(s); near > 0 {
		key := a.keyOf(s.ref, ls)
		exemplars = slices.DeleteFunc(slices.Clone(exemplars), func(e exemplar.Exemplar) bool {
			return a.HasExemplar(key, e, e.Ts-near, e.Ts+near)
		})
	}
	stored, err := a.Target.AppendExemplars(s.ref, ls, exemplars)
	return s.answer(ref, stored), err
}

// scrapeDistance returns how far apart two replicas may see the same, or 0 if the series has just one.
func (a *Appender) scrapeDistance(s *sentSeries) int64 {
	if s.replica == nobody {
		return 0
	}
	e, found := a.table.holdKnown(s.id)
	if !found {
		return 0
	}
	defer e.release()
	if !e.isPair() && e.senders[0].replica == s.replica {
		return 0
	}
	return max(a.failover, e.interval())
}

// Commit returns once the store has every sample of the request, or one that stands for it.
func (a *Appender) Commit() error {
	if a.buffers == nil {
		return errFinished
	}
	var others []chan struct{}
	if a.dropped > 0 {
		others = a.flights.inProgress()
	}
	err := a.Target.Commit()
	a.finish(err != nil)
	if err != nil {
		return err
	}
	if a.takeover.replica != "" {
		a.failovers.note(a.takeover, a.now())
	}
	if a.dropped > 0 {
		if err := a.flights.await(a.ctx, others, a.failures); err != nil {
			return err
		}
	}
	a.Deduplicator.dropped.Add(float64(a.dropped))
	a.Deduplicator.excess.Add(float64(a.excess))
	return nil
}

// Rollback implements storage.AppenderV2.
func (a *Appender) Rollback() error {
	if a.buffers == nil {
		return errFinished
	}
	a.finish(true)
	return a.Target.Rollback()
}

func (a *Appender) finish(failed bool) {
	if failed {
		for _, s := range a.series {
			if s.kept {
				a.table.forget(s.id)
			}
		}
	}
	if a.flight != nil {
		a.flights.end(a.flight, failed)
	}
	a.series = a.series[:0]
	if cap(a.series) <= maxPooledSeries {
		pool.Put(a.buffers)
	}
	a.buffers = nil
}
