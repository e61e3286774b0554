package web

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
)

// problemBytes is how much of an error's answer is kept, and logged.
const problemBytes = 1000

// recorder notes the status of an answer, and the start of an error's body.
type recorder struct {
	http.ResponseWriter
	status int
	body   []byte
}

func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(b []byte) (int, error) {
	if r.status >= http.StatusBadRequest {
		r.body = append(r.body, b[:min(len(b), problemBytes-len(r.body))]...)
	}
	return r.ResponseWriter.Write(b)
}

// problem returns the text of an error. Prometheus's API compresses those too.
func (r *recorder) problem() string {
	var text io.Reader = bytes.NewReader(r.body)
	var err error
	switch r.Header().Get("Content-Encoding") {
	case "":
	case "gzip":
		text, err = gzip.NewReader(text)
	case "deflate":
		text, err = zlib.NewReader(text)
	default:
		return ""
	}
	if err != nil {
		return ""
	}
	start, _ := io.ReadAll(io.LimitReader(text, problemBytes)) // the body may have been cut
	return strings.TrimSpace(string(start))
}

// logEvery keeps a client that fails all the time from flooding the log.
const logEvery = 10 * time.Second

// throttle lets one event through in logEvery.
type throttle struct {
	mu      sync.Mutex // guards these
	last    time.Time
	skipped int
}

// admit also returns how many events it has held back since the last that it let through.
func (t *throttle) admit() (admitted bool, skipped int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last) < logEvery {
		t.skipped++
		return false, 0
	}
	skipped = t.skipped
	t.last, t.skipped = time.Now(), 0
	return true, skipped
}

// failureLog logs the requests of one route that were answered with an error.
type failureLog struct {
	logger  log.Logger
	handler string
	// They are apart, so that a flood of refusals cannot hide a failing disk.
	faults, refusals throttle
}

func (l *failureLog) add(r *http.Request, answer *recorder) {
	message, logger := "Refused a request", level.Debug(l.logger)
	var admitted bool
	var skipped int
	switch {
	case answer.status == http.StatusInternalServerError:
		message = "Failed to answer a request"
		admitted, skipped = l.faults.admit()
		if admitted {
			logger = level.Error(l.logger)
		}
	// A mistyped query is its author's to see. A refused write is the operator's.
	case answer.status > http.StatusInternalServerError || slices.Contains(writeRoutes, l.handler):
		admitted, skipped = l.refusals.admit()
		if admitted {
			logger = level.Warn(l.logger)
		}
	}
	if skipped > 0 {
		logger = log.WithSuffix(logger, "more_since_last", skipped)
	}
	_ = logger.Log("msg", message, "handler", l.handler, "status", answer.status, "client", r.RemoteAddr, "answer", answer.problem())
}
