package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks a failure that another try would only repeat. It keeps nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

// IsPermanent reports whether err is marked so.
func IsPermanent(err error) bool {
	_, marked := errors.AsType[permanentError](err)
	return marked
}

// Silence is the failure of a request on which no byte has moved for so long.
type Silence time.Duration

func (s Silence) Error() string { return fmt.Sprintf("no byte came for %s", time.Duration(s)) }

func mayPass(err error) bool {
	switch status := StatusOf(err); status {
	case 0, http.StatusRequestTimeout, http.StatusTooManyRequests:
		return !IsPermanent(err)
	case http.StatusNotImplemented, http.StatusInsufficientStorage:
		return false
	default:
		return status >= http.StatusInternalServerError
	}
}

const maxWait = 30 * time.Second

// Retrier repeats what fails for a reason that may pass. The zero value tries once.
type Retrier struct {
	// Patience is how long it waits in all, for a silent server too. The pauses double from a 256th of that.
	Patience time.Duration
	// Notify, if not nil, is told of each failure that is tried again.
	Notify func(message string)
}

// Do calls try until it succeeds, fails for good, or the patience is used up.
func (r Retrier) Do(ctx context.Context, try func() error) error {
	wait := min(max(r.Patience/256, time.Millisecond), time.Second)
	for left := r.Patience; ; {
		err := try()
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if err == nil || !mayPass(err) || left <= 0 {
			return err
		}
		if r.Notify != nil {
			r.Notify(fmt.Sprintf("%v; trying again in %s", err, wait.Round(time.Millisecond)))
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		}
		silence, _ := errors.AsType[Silence](err)
		left -= wait + time.Duration(silence)
		wait = min(2*wait, maxWait)
	}
}
