// Package intake bounds what requests may cost: how many run at once, the
// memory that they hold together, and the size and pace of their bodies.
package intake

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
)

// Error is a refusal and the status to answer it with.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an *Error.
func Errorf(status int, format string, args ...any) error {
	return &Error{status, fmt.Sprintf(format, args...)}
}

// Reply answers with err and returns the status. An error that is not an *Error
// is the server's own trouble: 503 makes senders keep the data and try again.
func Reply(w http.ResponseWriter, err error) int {
	status := http.StatusServiceUnavailable
	if refusal, ok := errors.AsType[*Error](err); ok {
		status = refusal.Status
	}
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "5")
	}
	http.Error(w, err.Error(), status)
	return status
}

// Limits are a Gate's bounds and, for messages, the names of their settings.
type Limits struct {
	Requests                       int
	Memory                         int64
	RequestsSetting, MemorySetting string
}

// Gate admits requests.
type Gate struct {
	limits   Limits
	requests atomic.Int64
	budget   *Budget
}

// NewGate returns a Gate with nothing admitted, and a Budget of its own.
func NewGate(limits Limits) *Gate {
	budget := &Budget{setting: limits.MemorySetting, keptShare: 4}
	budget.SetSize(limits.Memory)
	return &Gate{limits: limits, budget: budget}
}

// Ticket returns an empty share, which the caller must release.
func (g *Gate) Ticket() Ticket { return Ticket{gate: g, budget: g.budget} }

// TicketIn is like Ticket, but draws on the shared Budget of a request's context if that has one.
func (g *Gate) TicketIn(ctx context.Context) Ticket {
	ticket := g.Ticket()
	if shared, ok := ctx.Value(budgetKey{}).(*Budget); ok {
		ticket.budget = shared
	}
	return ticket
}
