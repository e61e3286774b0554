package web

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(reg prometheus.Registerer) *metrics {
	with := promauto.With(reg)
	m := &metrics{
		requests: with.NewCounterVec(prometheus.CounterOpts{Name: "dexor_http_requests_total", Help: "Answered requests."}, []string{"handler", "code"}),
		seconds: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "dexor_http_request_duration_seconds", Help: "Time to answer a request.", Buckets: prometheus.ExponentialBuckets(0.001, 3, 11),
		}, []string{"handler"}),
	}
	// So that the first of each shows as an increase.
	for _, code := range []string{"204", "400", "503"} {
		m.requests.WithLabelValues("write", code)
	}
	return m
}

// recorder notes the status of an answer, and the start of an error's text.
type recorder struct {
	http.ResponseWriter
	status  int
	problem string
}

func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(b []byte) (int, error) {
	if r.status >= http.StatusBadRequest && r.problem == "" && r.Header().Get("Content-Encoding") == "" {
		r.problem = strings.TrimSpace(string(b[:min(len(b), 1000)]))
	}
	return r.ResponseWriter.Write(b)
}

// logEvery keeps a sender that fails all the time from flooding the log.
const logEvery = 10 * time.Second

func (h *Handler) observe(name string, next http.Handler) http.Handler {
	var lastLogged atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, start := &recorder{ResponseWriter: w, status: http.StatusOK}, time.Now()
		code := "aborted"
		defer func() {
			h.metrics.requests.WithLabelValues(name, code).Inc()
			h.metrics.seconds.WithLabelValues(name).Observe(time.Since(start).Seconds())
		}()
		next.ServeHTTP(answer, r)
		if code = strconv.Itoa(answer.status); answer.status < http.StatusBadRequest {
			return
		}
		logger := level.Debug(h.logger)
		// A mistyped query is its author's to see. A refused write is the operator's.
		if last := lastLogged.Load(); (answer.status >= 500 || name == "write" || name == "otlp") &&
			start.UnixNano()-last > int64(logEvery) && lastLogged.CompareAndSwap(last, start.UnixNano()) {
			logger = level.Warn(h.logger)
		}
		_ = logger.Log("msg", "Refused a request", "handler", name, "status", answer.status, "client", r.RemoteAddr, "answer", answer.problem)
	})
}
