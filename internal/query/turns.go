package query

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"
)

const memoryCheckEvery = 5 * time.Millisecond

var (
	errGaveWay = errors.New("stopped for an older query")
	errNoTurn  = errors.New("memory is short, so queries take turns, and this one's time (query.timeout) ran out first: raise the memory limit")
)

// Turns makes queries run one at a time while memory is short. query.max_samples
// bounds each, but many together could still take the writes down with them.
type Turns struct {
	memoryIsShort func() bool

	mu sync.Mutex // guards queries
	// queries has a channel for each, oldest first. That of the oldest is closed.
	queries []chan struct{}
}

// NewTurns returns Turns that ask memoryIsShort, which must be cheap.
func NewTurns(memoryIsShort func() bool) *Turns { return &Turns{memoryIsShort: memoryIsShort} }

func (t *Turns) join() chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := make(chan struct{})
	t.queries = append(t.queries, oldest)
	if len(t.queries) == 1 {
		close(oldest)
	}
	return oldest
}

func (t *Turns) leave(query chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := slices.Index(t.queries, query)
	t.queries = slices.Delete(t.queries, at, at+1)
	if at == 0 && len(t.queries) > 0 {
		close(t.queries[0])
	}
}

// Guard needs a request whose form has been read, as it may run it twice.
func (t *Turns) Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		oldest := t.join()
		defer t.leave(oldest)
		select {
		case <-oldest:
		default:
			if !t.memoryIsShort() && t.tryEarly(next, w, r, oldest) {
				return
			}
		}
		select {
		case <-oldest:
			next.ServeHTTP(w, r)
		case <-r.Context().Done():
			ReplyError(w, http.StatusServiceUnavailable, "timeout", errNoTurn)
		}
	})
}

// tryEarly runs a query beside older ones. It reports false if that had to give way.
func (t *Turns) tryEarly(next http.Handler, w http.ResponseWriter, r *http.Request, oldest <-chan struct{}) bool {
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	go func() {
		for check := time.Tick(memoryCheckEvery); ; {
			select {
			case <-ctx.Done():
				return
			case <-oldest:
				return
			case <-check:
				if t.memoryIsShort() {
					cancel(errGaveWay)
				}
			}
		}
	}()
	attempt := &earlyAnswer{ResponseWriter: w, ctx: ctx}
	next.ServeHTTP(attempt, r.WithContext(ctx))
	return !attempt.dropped
}

// earlyAnswer keeps the failure of a query that gave way from the client.
type earlyAnswer struct {
	http.ResponseWriter
	ctx     context.Context
	dropped bool
}

func (a *earlyAnswer) WriteHeader(status int) {
	a.dropped = status != http.StatusOK && errors.Is(context.Cause(a.ctx), errGaveWay)
	if a.dropped {
		clear(a.Header())
	} else {
		a.ResponseWriter.WriteHeader(status)
	}
}

func (a *earlyAnswer) Write(b []byte) (int, error) {
	if a.dropped {
		return len(b), nil
	}
	return a.ResponseWriter.Write(b)
}
