//go:build e2e

package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// startTarget serves metrics of every kind, which change with each scrape. It
// returns the start of a prometheus.yml that scrapes them.
func startTarget(t *testing.T) string {
	registry := prometheus.NewRegistry()
	with := promauto.With(registry)
	requests := with.NewCounterVec(prometheus.CounterOpts{Name: "shop_requests_total", Help: "Requests."}, []string{"path"})
	odd := with.NewGaugeVec(prometheus.GaugeOpts{Name: "shop_odd", Help: "Awkward floats."}, []string{"kind"})
	classic := with.NewHistogram(prometheus.HistogramOpts{Name: "shop_classic_seconds", Help: "Classic."})
	native := with.NewHistogram(prometheus.HistogramOpts{Name: "shop_native_seconds", Help: "Native.", NativeHistogramBucketFactor: 1.1})
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{EnableOpenMetrics: true})

	var mu sync.Mutex
	rng, scrapes := rand.New(rand.NewPCG(1, 2)), 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		scrapes++
		for _, path := range []string{"/", "/cart", "/größe", "/pay"} {
			requests.WithLabelValues(path).(prometheus.ExemplarAdder).AddWithExemplar(float64(rng.IntN(50))/10, prometheus.Labels{"trace_id": fmt.Sprint(scrapes)})
		}
		for kind, v := range map[string]float64{"nan": math.NaN(), "inf": math.Inf(-1), "tiny": 5e-324 * float64(scrapes), "huge": 1<<62 + 1024*float64(scrapes), "noise": rng.NormFloat64()} {
			odd.WithLabelValues(kind).Set(v)
		}
		// This one goes stale and returns.
		if odd.WithLabelValues("fickle").Set(1); scrapes%4 > 1 {
			odd.DeleteLabelValues("fickle")
		}
		classic.Observe(rng.ExpFloat64())
		native.Observe(rng.NormFloat64())
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return fmt.Sprintf(`
global: {scrape_interval: 500ms}
scrape_configs:
  - job_name: shop
    static_configs: [{targets: [%q]}]
`, server.Listener.Addr())
}
