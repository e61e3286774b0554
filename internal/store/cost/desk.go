package cost

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
)

const (
	// keptReports bounds the reports that are kept, those in the making included.
	keptReports = 16
	// A report that took longer than quick is used again for reuseFactor times as
	// long, so that a page that reloads takes a bounded share of the CPU.
	quick       = 700 * time.Millisecond
	reuseFactor = 10
	// patience is how long a report goes on after the last request for it has left.
	patience = 30 * time.Second
)

// ErrBusy is returned when too many reports are in the making.
var ErrBusy = errors.New("too many cost reports are in the making: try again shortly")

// Counter makes a report.
type Counter func(context.Context, Query, *Progress) (*Report, error)

// Desk makes one report at a time. Requests for the same one share it, and it
// outlives them, so that a page can say "counting" and ask again. The zero value is ready.
type Desk struct {
	mu     sync.Mutex // guards these, and the orders' waiting and idle
	orders []*order
	// turn is full while a report is counted.
	turn chan struct{}
}

// Answer is what a Desk has for a query.
type Answer struct {
	// Report is nil if the first report is still in the making. Made is when its count began.
	Report *Report
	Made   time.Time
	// Counting says that the wait ended first. A Report is then an earlier one.
	Counting  bool
	Done, All int64
}

type order struct {
	key      string
	earlier  Answer
	progress Progress
	waiting  int
	idle     *time.Timer // cancels it

	finished chan struct{} // closed once the rest is set
	answer   Answer
	err      error
	expires  time.Time
}

func (o *order) isFinished() bool {
	select {
	case <-o.finished:
		return true
	default:
		return false
	}
}

// Ask waits for a report until ctx ends.
func (d *Desk) Ask(ctx context.Context, q Query, count Counter) (Answer, error) {
	o := d.join(q, count)
	if o == nil {
		return Answer{}, ErrBusy
	}
	defer d.leave(o)
	select {
	case <-o.finished:
	case <-ctx.Done():
	}
	if o.isFinished() {
		return o.answer, o.err
	}
	answer := o.earlier
	answer.Counting, answer.Done, answer.All = true, o.progress.Done.Load(), o.progress.All.Load()
	return answer, nil
}

// join returns nil if there is no room.
func (d *Desk) join(q Query, count Counter) *order {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.turn == nil {
		d.turn = make(chan struct{}, 1)
	}
	next := &order{key: fmt.Sprintf("%d %d %d %q %q", q.From, q.To, q.Last, q.By, q.Matchers), waiting: 1, finished: make(chan struct{})}
	drop := slices.IndexFunc(d.orders, func(o *order) bool { return o.key == next.key })
	switch {
	case drop >= 0:
		o := d.orders[drop]
		if !o.isFinished() || time.Now().Before(o.expires) {
			o.waiting++
			o.idle.Stop()
			return o
		}
		next.earlier = o.answer
	case len(d.orders) == keptReports:
		drop = slices.IndexFunc(d.orders, (*order).isFinished)
		if drop < 0 {
			return nil
		}
	}
	if drop >= 0 {
		d.orders = slices.Delete(d.orders, drop, drop+1)
	}
	d.orders = append(d.orders, next)
	ctx, cancel := context.WithCancel(context.Background())
	next.idle = time.AfterFunc(patience, cancel)
	next.idle.Stop()
	go d.fill(ctx, next, q, count)
	return next
}

func (d *Desk) leave(o *order) {
	d.mu.Lock()
	defer d.mu.Unlock()
	o.waiting--
	if o.waiting == 0 && !o.isFinished() {
		o.idle.Reset(patience)
	}
}

func (d *Desk) fill(ctx context.Context, o *order, q Query, count Counter) {
	defer close(o.finished)
	ordered := time.Now()
	d.turn <- struct{}{}
	defer func() { <-d.turn }()
	o.answer.Made = time.Now()
	o.err = fault.Contain(func() (err error) {
		o.answer.Report, err = count(ctx, q, &o.progress)
		return err
	})
	// The wait for its turn counts, as those who asked may have left meanwhile.
	if took := time.Since(ordered); took > quick && o.err == nil {
		o.expires = time.Now().Add(reuseFactor * took)
	}
}
