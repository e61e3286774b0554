// Package activity knows who is reading what: the queries that run now, and the
// costliest and most frequent of the last hour and day. It logs slow ones, and
// cancels one on request.
//
// A query is any read here: PromQL, a look-up, a remote read, a page.
package activity

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-kit/log"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
)

// ErrCanceled is the cause of a context that Cancel has ended.
var ErrCanceled = errors.New("an admin has canceled this query")

// noticeable is how long a request without a query or selector must take to be listed.
const noticeable = 100 * time.Millisecond

// Board keeps the record. It lives as long as the process.
type Board struct {
	now      func() time.Time
	settings atomic.Pointer[settings]
	slow     slowLog

	mu        sync.Mutex // guards the rest
	lastID    int64
	running   map[int64]*Run
	hour, day history
}

type settings struct {
	slowAfter time.Duration
	secrets   secrets
}

// New returns an empty Board.
func New(logger log.Logger, now func() time.Time) *Board {
	started := now()
	b := &Board{
		now: now, slow: newSlowLog(logger), running: map[int64]*Run{},
		// So that an id from before a restart cancels nothing.
		lastID: started.UnixMicro(),
		hour:   history{span: time.Hour, started: started}, day: history{span: 24 * time.Hour, started: started},
	}
	b.Configure(0, nil)
	return b
}

// Configure sets from how much work on a query is logged, or 0 for never, and the tokens that must never be shown.
func (b *Board) Configure(slowAfter time.Duration, tokens []string) {
	b.settings.Store(&settings{slowAfter, newSecrets(tokens)})
}

// Begin lists a query as running, until its End. It must be run with the returned context.
// interrupt, if not nil, is called when it is canceled, and never after its End.
func (b *Board) Begin(ctx context.Context, kind string, client Client, interrupt func()) (context.Context, *Run) {
	r := &Run{board: b, secrets: b.settings.Load().secrets, interrupt: interrupt, began: b.now()}
	r.kind, r.client, r.changed = kind, client.without(r.secrets), r.began
	ctx, r.cancel = context.WithCancelCause(readcount.With(context.WithValue(ctx, runKey{}, r), &r.reads))
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastID++
	r.id, b.running[b.lastID] = b.lastID, r
	return ctx, r
}

// End records the query. It reports whether an admin has canceled it.
func (r *Run) End(failed bool) (canceled bool) {
	b, now := r.board, r.board.now()
	q := r.asOf(now)
	q.Failed = failed
	b.mu.Lock()
	delete(b.running, r.id)
	if q.isListed() {
		keys := keysOf(&q)
		b.hour.add(now, keys, &q)
		b.day.add(now, keys, &q)
	}
	b.mu.Unlock()
	r.cancel(nil)
	q.Canceled = r.canceled.Load()
	if limit := b.settings.Load().slowAfter; limit > 0 && q.Seconds >= limit.Seconds() {
		b.slow.add(&q, now)
	}
	return q.Canceled
}

// Cancel stops a running query, and returns it.
func (b *Board) Cancel(id string) (_ Running, found bool) {
	number, _ := strconv.ParseInt(id, 10, 64) // no query has the id 0
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.running[number]
	if r == nil {
		return Running{}, false
	}
	r.canceled.Store(true)
	r.cancel(ErrCanceled)
	if r.interrupt != nil {
		r.interrupt()
	}
	return r.shown(b.now()), true
}

// Report is the data of /api/v1/status/top_queries. docs/activity.md describes the fields.
type Report struct {
	// Since is where the sums begin, in Unix seconds like all times.
	Since float64 `json:"since"`
	// Incomplete says that cheap and rare queries were forgotten, so that sums may be too low.
	Incomplete bool `json:"incomplete"`
	// InProgress counts the running queries, also those beyond the limit.
	InProgress   int       `json:"inProgress"`
	Running      []Running `json:"running"`
	Costliest    []Sum     `json:"costliest"`
	MostFrequent []Sum     `json:"mostFrequent"`
	Clients      []Sum     `json:"clients"`
}

// Report returns up to limit entries of each list, for the last hour or else the last day.
func (b *Board) Report(wholeDay bool, limit int) Report {
	now, past := b.now(), &b.hour
	if wholeDay {
		past = &b.day
	}
	b.mu.Lock()
	runs := make([]*Run, 0, len(b.running))
	for _, r := range b.running {
		runs = append(runs, r)
	}
	total := past.total(now)
	b.mu.Unlock()

	running := []Running{}
	for _, r := range runs {
		if q := r.shown(now); q.isListed() {
			running = append(running, q)
		}
	}
	slices.SortFunc(running, func(a, b Running) int { return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.ID, b.ID)) })
	return Report{
		Since: seconds(total.start), Incomplete: total.queries.pruned || total.clients.pruned,
		InProgress: len(running), Running: running[:min(limit, len(running))],
		Costliest: total.queries.top(byWork, limit), MostFrequent: total.queries.top(byCount, limit), Clients: total.clients.top(byWork, limit),
	}
}

// Slow returns how many queries have been slow, whether or not the log had room for them.
func (b *Board) Slow() int64 { return b.slow.count.Load() }

func seconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }
