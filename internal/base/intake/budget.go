package intake

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
)

// Budget is memory that requests hold together.
type Budget struct {
	setting string
	// One part in keptShare is kept for small requests.
	keptShare  int64
	size, held atomic.Int64
	// parked is what requests hold while they wait for more.
	parked atomic.Int64
	// shortages counts the charges that failed.
	shortages atomic.Int64

	mu      sync.Mutex // guards answers
	answers map[*Answer]struct{}
}

// NewSharedBudget returns a Budget for requests that may wait for memory. It
// has none until SetSize. setting names it in messages.
func NewSharedBudget(setting string) *Budget { return &Budget{setting: setting, keptShare: 8} }

// SetSize changes the memory. Requests in progress keep what they have.
func (b *Budget) SetSize(bytes int64) { b.size.Store(bytes) }

// Held returns the bytes that requests hold now.
func (b *Budget) Held() int64 { return b.held.Load() }

// Size returns the bytes that they may hold.
func (b *Budget) Size() int64 { return b.size.Load() }

// Shortages returns how often a request could not have the memory that it asked for.
func (b *Budget) Shortages() int64 { return b.shortages.Load() }

// largest is the most that one request may hold.
func (b *Budget) largest() int64 { return b.size.Load() - b.size.Load()/4 }

// A request leaves free so many times what it holds, up to the kept share. Large
// ones therefore cannot crowd out ordinary ones.
const roomForSmaller = 16

// take gives more bytes to a request that will then have total, if they are free.
func (b *Budget) take(more, total int64) bool {
	size := b.size.Load()
	allowed := size - min(roomForSmaller*total, size/b.keptShare)
	for {
		held := b.held.Load()
		if held+more > allowed {
			if !b.cutOffStalled(held + more - allowed) {
				return false
			}
		} else if b.held.CompareAndSwap(held, held+more) {
			return true
		}
	}
}

type budgetKey struct{}

// Share makes the requests of next draw on b: see Gate.TicketIn.
func (b *Budget) Share(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), budgetKey{}, b)))
	})
}

// Run does work that is not a request, such as a rule's query, as Ticket.Retry does.
func (b *Budget) Run(ctx context.Context, work func(context.Context) error) error {
	ticket := Ticket{budget: b}
	defer ticket.Release()
	return ticket.Retry(ctx, work)
}
