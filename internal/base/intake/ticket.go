package intake

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

// Ticket is one request's share of a Gate and of a Budget.
type Ticket struct {
	gate    *Gate
	budget  *Budget
	running bool
	// It holds the greater of used and reserved.
	used, reserved int64
	refusal        error
	// wanted is what it would have used, had others not held the memory.
	wanted int64
	answer *Answer // or nil
}

func (t *Ticket) held() int64 { return max(t.used, t.reserved) }

// Charge accounts for bytes that the request is about to allocate.
func (t *Ticket) Charge(bytes int) error {
	b, used := t.budget, t.used+int64(bytes)
	switch more := used - t.held(); {
	case used > b.largest():
		t.wanted = 0
		t.refusal = Errorf(http.StatusRequestEntityTooLarge, "this request needs more than %s of memory: make it smaller or raise %s", units.Bytes(b.largest()), b.setting)
	case more > 0 && !b.take(more, used):
		t.wanted = used
		t.refusal = Errorf(http.StatusServiceUnavailable, "requests in progress hold the %s of memory that %s allows", units.Bytes(b.size.Load()), b.setting)
	default:
		t.used = used
		return nil
	}
	b.shortages.Add(1)
	return t.refusal
}

// Refund gives back bytes that were charged and are no longer held.
func (t *Ticket) Refund(bytes int) { t.shrink(t.used-int64(bytes), t.reserved) }

func (t *Ticket) shrink(used, reserved int64) {
	before := t.held()
	t.used, t.reserved = used, reserved
	t.budget.held.Add(t.held() - before)
}

// Refusal returns the error of the last Charge that failed, for a caller that a library has hidden it from.
func (t *Ticket) Refusal() error { return t.refusal }

// Retry calls work, with a context for Charge. If that fails for memory which
// others hold, it gives back what work took, waits for more than that, and calls
// it again. As no request waits with much in its hands, none waits for ever.
func (t *Ticket) Retry(ctx context.Context, work func(context.Context) error) error {
	before, charging := t.used, context.WithValue(ctx, ticketKey{}, &lockedTicket{ticket: t})
	for {
		t.refusal, t.wanted = nil, 0
		err := work(charging)
		if err == nil || t.wanted == 0 || t.answer != nil {
			t.shrink(t.used, 0)
			return err
		}
		t.shrink(before, 0)
		if !t.reserve(ctx) {
			return t.refusal
		}
	}
}

const lookAgainAfter = 10 * time.Millisecond

// reserve waits for twice what was wanted, so that few attempts are lost, or else for all that a request may have.
func (t *Ticket) reserve(ctx context.Context) bool {
	b := t.budget
	defer b.parked.Add(-t.used)
	if b.parked.Add(t.used) > b.size.Load()/b.keptShare {
		return false // those who wait would keep each other waiting
	}
	for again := time.Tick(lookAgainAfter); ; {
		want := max(min(2*t.wanted, b.largest()), t.used)
		if ctx.Err() == nil && b.take(want-t.used, want) {
			t.reserved = want
			return true
		}
		select {
		case <-again:
		case <-ctx.Done():
			return false
		}
	}
}

type ticketKey struct{}

type lockedTicket struct {
	mu     sync.Mutex // guards ticket
	ticket *Ticket
}

// Charge charges the request that a context belongs to, if any, from any
// goroutine. Negative bytes are given back, which cannot fail.
func Charge(ctx context.Context, bytes int) error {
	locked, ok := ctx.Value(ticketKey{}).(*lockedTicket)
	if !ok {
		return nil
	}
	locked.mu.Lock()
	defer locked.mu.Unlock()
	if bytes <= 0 {
		locked.ticket.Refund(-bytes)
		return nil
	}
	return locked.ticket.Charge(bytes)
}

// Borrow returns a function that gives back all that a context's request has been
// charged in between. It is for a request that makes several queries, one at a time.
func Borrow(ctx context.Context) (giveBack func()) {
	locked, ok := ctx.Value(ticketKey{}).(*lockedTicket)
	if !ok {
		return func() {}
	}
	used := func() int64 {
		locked.mu.Lock()
		defer locked.mu.Unlock()
		return locked.ticket.used
	}
	before := used()
	return func() { _ = Charge(ctx, int(min(before-used(), 0))) } // giving back cannot fail
}

// Run counts the request as running. Call it once the body is in, so that slow
// clients take no one's place.
func (t *Ticket) Run() error {
	t.running = true
	running := t.gate.requests.Add(1)
	if limits := &t.gate.limits; running > int64(limits.Requests) {
		return Errorf(http.StatusServiceUnavailable, "%d requests are in progress, the most that %s allows", limits.Requests, limits.RequestsSetting)
	}
	return nil
}

// Leave ends what Run began.
func (t *Ticket) Leave() {
	if t.running {
		t.running = false
		t.gate.requests.Add(-1)
	}
}

// Release gives the share back.
func (t *Ticket) Release() {
	t.shrink(0, 0)
	t.Leave()
	if t.answer != nil {
		t.answer.end()
	}
	*t = Ticket{gate: t.gate, budget: t.budget}
}
