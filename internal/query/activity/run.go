package activity

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
)

// Client is who asked. All but a rule's name is the client's own word.
type Client struct {
	Address string `json:"address,omitempty"`
	Program string `json:"program,omitempty"`
	// These are from the headers that Grafana adds.
	User      string `json:"user,omitempty"`
	Dashboard string `json:"dashboard,omitempty"`
	Panel     string `json:"panel,omitempty"`
	// Rule is one of the adapter's own.
	Rule string `json:"rule,omitempty"`
}

// Times are those that a query asks for, in seconds. Each is 0 if it is not given.
type Times struct {
	Start float64 `json:"start,omitempty"`
	End   float64 `json:"end,omitempty"`
	Step  float64 `json:"step,omitempty"`
}

// Cost is what one query, or several together, have taken.
type Cost struct {
	// Seconds is the time at work. WaitedSeconds is that spent waiting for a turn, for memory or for the client.
	Seconds       float64 `json:"seconds"`
	WaitedSeconds float64 `json:"waitedSeconds"`
	readcount.Counts
}

// Running is a query at one moment.
type Running struct {
	ID     string `json:"id"`
	Kind   string `json:"kind"`
	Client Client `json:"client"`
	Text
	Times
	Cost
	Waiting  bool `json:"waiting"`
	Canceled bool `json:"canceled"`
	Failed   bool `json:"-"`
}

func (q *Running) isListed() bool {
	return q.Query != "" || q.Seconds+q.WaitedSeconds >= noticeable.Seconds()
}

// Run is a query from its Begin to its End. Describe, Wait and Work do nothing for a nil Run.
type Run struct {
	board     *Board
	secrets   secrets
	id        int64
	kind      string
	client    Client
	began     time.Time
	reads     readcount.Counter
	cancel    context.CancelCauseFunc
	interrupt func()
	canceled  atomic.Bool

	mu    sync.Mutex // guards the rest
	text  Text
	times Times
	// waited is the time that it had waited when it last changed between waiting and working.
	waiting bool
	waited  time.Duration
	changed time.Time
}

type runKey struct{}

// Of returns the Run of a context, or nil.
func Of(ctx context.Context) *Run {
	r, _ := ctx.Value(runKey{}).(*Run)
	return r
}

// Describe says what is asked.
func (r *Run) Describe(query string, times Times) {
	if r == nil {
		return
	}
	text := textOf(r.secrets.hide(query))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.text, r.times = text, times
}

// Wait says that the query is held up by others, which does not count as its cost.
func (r *Run) Wait() { r.setWaiting(true) }

// Work ends a Wait.
func (r *Run) Work() { r.setWaiting(false) }

func (r *Run) setWaiting(waiting bool) {
	if r == nil {
		return
	}
	now := r.board.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waited, r.changed, r.waiting = r.waitedUntil(now), now, waiting
}

func (r *Run) waitedUntil(now time.Time) time.Duration {
	if r.waiting {
		return r.waited + now.Sub(r.changed)
	}
	return r.waited
}

// IsCanceled reports whether an admin has canceled the query.
func (r *Run) IsCanceled() bool { return r.canceled.Load() }

func (r *Run) asOf(now time.Time) Running {
	r.mu.Lock()
	defer r.mu.Unlock()
	waited := r.waitedUntil(now)
	return Running{
		Kind: r.kind, Client: r.client, Text: r.text, Times: r.times, Waiting: r.waiting,
		Cost: Cost{max(now.Sub(r.began)-waited, 0).Seconds(), waited.Seconds(), r.reads.Counts()},
	}
}

func (r *Run) shown(now time.Time) Running {
	q := r.asOf(now)
	q.ID, q.Canceled = strconv.FormatInt(r.id, 10), r.IsCanceled()
	return q
}
