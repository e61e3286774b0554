package query

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/querycost"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
)

const (
	// MaxFormBytes bounds the body of a request. It takes a list of alternatives
	// of 1 MB, as Grafana's "All" makes, which URL encoding can triple.
	MaxFormBytes = 4 << 20
	// queuedPerSlot is how many queries may wait for each that may run.
	queuedPerSlot = 25
)

// Limiter bounds queries and look-ups alike, in number, in time and in memory.
type Limiter struct {
	gate    *intake.Gate
	running chan struct{}
	timeout time.Duration
}

// NewLimiter returns the Limiter of a configuration.
func NewLimiter(cfg *config.Config) *Limiter {
	const setting = "query.max_concurrent"
	slots := cfg.Query.MaxConcurrent
	return &Limiter{
		gate: intake.NewGate(intake.Limits{
			Requests: slots * (1 + queuedPerSlot), RequestsSetting: setting + ", with its queue,",
			Memory: int64(cfg.Limits.ReadMemory), MemorySetting: "limits.read_memory",
		}),
		running: make(chan struct{}, slots), timeout: time.Duration(cfg.Query.Timeout),
	}
}

// Checked reads a request's form within bounds, and refuses what is too costly to parse.
func (l *Limiter) Checked(next http.Handler) http.Handler {
	return l.admit(func(ctx context.Context, w http.ResponseWriter, r *http.Request, ticket *intake.Ticket) error {
		err := ticket.Retry(ctx, func(context.Context) error { return chargeParsing(r.Form, ticket) })
		if err == nil {
			activity.Of(ctx).Work()
			next.ServeHTTP(w, r)
		}
		return err
	})
}

// Queued is like Checked, but runs a request when it is its turn, with a context
// for intake.Charge. It runs it again if others held the memory that it needed.
// The waits count towards its time. Its turn ends when its answer begins.
func (l *Limiter) Queued(next http.Handler) http.Handler {
	return l.admit(func(ctx context.Context, w http.ResponseWriter, r *http.Request, ticket *intake.Ticket) error {
		return ticket.Retry(ctx, func(ctx context.Context) error {
			select {
			case l.running <- struct{}{}:
			case <-ctx.Done():
				return waitedTooLong(l.timeout)
			}
			answer := &attempt{ResponseWriter: w, ticket: ticket, endTurn: sync.OnceFunc(func() { <-l.running })}
			defer answer.endTurn()
			run := activity.Of(ctx)
			run.Work()
			defer run.Wait()
			if err := chargeParsing(r.Form, ticket); err != nil {
				return err
			}
			if r.Form.Get("stats") != "" {
				ctx = withStatistics(ctx)
			}
			next.ServeHTTP(answer, r.WithContext(ctx))
			return answer.refusal
		})
	})
}

type waitedTooLong time.Duration

func (w waitedTooLong) Error() string {
	return fmt.Sprintf("the query waited %s (query.timeout) behind others (query.max_concurrent)", time.Duration(w))
}

// admit reads the form, and answers with the error of serve.
func (l *Limiter) admit(serve func(context.Context, http.ResponseWriter, *http.Request, *intake.Ticket) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ticket := l.gate.TicketIn(r.Context())
		defer ticket.Release()
		run := activity.Of(r.Context())
		run.Wait()
		err := readForm(w, r, &ticket)
		if err == nil {
			run.DescribeForm(r)
			ctx, cancel := context.WithTimeout(r.Context(), l.timeout)
			defer cancel()
			err = serve(ctx, w, r, &ticket)
		}
		refusal, _ := errors.AsType[*intake.Error](err)
		switch _, late := errors.AsType[waitedTooLong](err); {
		case err == nil:
		case late:
			ReplyError(w, http.StatusServiceUnavailable, "timeout", err)
		case refusal == nil:
			ReplyError(w, http.StatusBadRequest, "bad_data", err)
		case refusal.Status == http.StatusServiceUnavailable:
			ReplyError(w, refusal.Status, "unavailable", err)
		case refusal.Status == http.StatusUnprocessableEntity:
			ReplyError(w, refusal.Status, "execution", err)
		default:
			ReplyError(w, refusal.Status, "bad_data", err)
		}
	})
}

func readForm(w http.ResponseWriter, r *http.Request, ticket *intake.Ticket) error {
	if r.ContentLength != 0 {
		form, err := (&intake.Body{MaxBytes: MaxFormBytes}).Read(w, r, ticket)
		if err != nil {
			return err
		}
		r.Body = io.NopCloser(bytes.NewReader(form))
	}
	if err := ticket.Run(); err != nil {
		return err
	}
	// The first call's error is the one that the second would hide.
	if err := r.ParseForm(); err != nil {
		return fmt.Errorf("parse the form: %w", err)
	}
	if err := r.ParseMultipartForm(MaxFormBytes); err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return fmt.Errorf("parse the form: %w", err)
	}
	return nil
}

func chargeParsing(form url.Values, ticket *intake.Ticket) error {
	budget := querycost.Budget{Charge: ticket.Charge}
	for _, query := range slices.Concat(form["query"], form["match[]"]) {
		if err := budget.Query(query); err != nil {
			return err
		}
	}
	return nil
}

// attempt is the answer of one run of a request. It keeps a failure for want of
// memory from the client, as Prometheus's API has no status for that.
type attempt struct {
	http.ResponseWriter
	ticket  *intake.Ticket
	endTurn func()
	refusal error
}

func (a *attempt) WriteHeader(status int) {
	refusal, refused := errors.AsType[*intake.Error](a.ticket.Refusal())
	if status == http.StatusOK || !refused {
		a.ResponseWriter.WriteHeader(status)
		return
	}
	a.refusal = refusal
	if refusal.Status == http.StatusRequestEntityTooLarge { // the request itself is small
		a.refusal = &intake.Error{Status: http.StatusUnprocessableEntity, Message: refusal.Message}
	}
}

func (a *attempt) Write(b []byte) (int, error) {
	if a.refusal != nil {
		return len(b), nil
	}
	a.endTurn()
	a.ticket.Leave()
	return a.ticket.Answer(a.ResponseWriter).Write(b)
}
