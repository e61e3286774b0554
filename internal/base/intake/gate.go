// Package intake bounds what requests may cost: how many run at once, the
// memory that they hold together, and the size and pace of their bodies.
package intake

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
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
	limits           Limits
	requests, memory atomic.Int64
}

// NewGate returns a Gate with nothing admitted.
func NewGate(limits Limits) *Gate { return &Gate{limits: limits} }

// Ticket is one request's share of a Gate.
type Ticket struct {
	gate    *Gate
	memory  int64
	running bool
}

// Ticket returns an empty share, which the caller must release.
func (g *Gate) Ticket() Ticket { return Ticket{gate: g} }

// A request leaves free so many times what it holds, up to a quarter of the
// memory. Large ones therefore cannot crowd out those of Prometheus and vmagent.
const roomForSmaller = 16

// Charge accounts for bytes that the request is about to allocate.
func (t *Ticket) Charge(bytes int) error {
	limits := &t.gate.limits
	t.memory += int64(bytes)
	inUse := t.gate.memory.Add(int64(bytes))
	allowed := limits.Memory - min(roomForSmaller*t.memory, limits.Memory/4)
	switch {
	case t.memory > allowed:
		return Errorf(http.StatusRequestEntityTooLarge, "this request needs more than %s of memory: make it smaller or raise %s", units.Bytes(allowed), limits.MemorySetting)
	case inUse > allowed:
		return Errorf(http.StatusServiceUnavailable, "requests in progress hold the %s of memory that %s allows", units.Bytes(limits.Memory), limits.MemorySetting)
	}
	return nil
}

// Refund gives back bytes that were charged and are no longer held.
func (t *Ticket) Refund(bytes int) {
	t.memory -= int64(bytes)
	t.gate.memory.Add(-int64(bytes))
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

// Release gives the share back.
func (t *Ticket) Release() {
	t.gate.memory.Add(-t.memory)
	if t.running {
		t.gate.requests.Add(-1)
	}
	*t = Ticket{gate: t.gate}
}
