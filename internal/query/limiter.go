package query

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/querycost"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

const (
	// MaxFormBytes bounds the body of a request. It takes a list of alternatives
	// of 1 MB, as Grafana's "All" makes, which URL encoding can triple.
	MaxFormBytes = 4 << 20
	// queuedPerSlot is how many queries may wait for each that may run.
	queuedPerSlot = 25
	// replyTime is how long a client may take to fetch an answer.
	replyTime = time.Minute
)

// Limiter bounds queries and look-ups alike, in number and in time.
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
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ticket := l.gate.Ticket()
		defer ticket.Release()
		err := readForm(w, r, &ticket)
		refusal, _ := errors.AsType[*intake.Error](err)
		switch {
		case err == nil && r.Form.Get("stats") != "":
			next.ServeHTTP(w, r.WithContext(withStatistics(r.Context())))
		case err == nil:
			next.ServeHTTP(w, r)
		case refusal == nil:
			ReplyError(w, http.StatusBadRequest, "bad_data", err)
		case refusal.Status == http.StatusServiceUnavailable:
			ReplyError(w, refusal.Status, "unavailable", err)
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
	budget := querycost.Budget{Charge: ticket.Charge}
	for _, query := range slices.Concat(r.Form["query"], r.Form["match[]"]) {
		if err := budget.Query(query); err != nil {
			return err
		}
	}
	return nil
}

// Queued runs a request when it is its turn. The wait counts towards its time.
func (l *Limiter) Queued(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), l.timeout)
		defer cancel()
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(l.timeout + replyTime))
		select {
		case l.running <- struct{}{}:
			defer func() { <-l.running }()
			next.ServeHTTP(w, r.WithContext(ctx))
		case <-ctx.Done():
			ReplyError(w, http.StatusServiceUnavailable, "timeout", fmt.Errorf("the query waited %s (query.timeout) behind others (query.max_concurrent)", l.timeout))
		}
	})
}
