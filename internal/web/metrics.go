package web

import (
	"net/http"
	"strconv"
	"time"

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
	for name, codes := range map[string][]string{
		"write":       {"204", "400", "401", "403", "405", "413", "415", "429", "503"},
		"otlp":        {"200", "400", "401", "403", "413", "415", "429", "503"},
		"misdirected": {"401", "404", "429"},
	} {
		for _, code := range codes {
			m.requests.WithLabelValues(name, code)
		}
	}
	return m
}

func (h *Handler) observe(name string, next http.Handler) http.Handler {
	failures := &failureLog{logger: h.logger, handler: name}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, start := &recorder{ResponseWriter: w, status: http.StatusOK}, time.Now()
		code := "aborted"
		defer func() {
			h.metrics.requests.WithLabelValues(name, code).Inc()
			h.metrics.seconds.WithLabelValues(name).Observe(time.Since(start).Seconds())
		}()
		next.ServeHTTP(answer, r)
		code = strconv.Itoa(answer.status)
		if answer.status >= http.StatusBadRequest {
			failures.add(r, answer)
		}
	})
}
