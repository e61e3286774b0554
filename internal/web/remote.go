package web

import (
	"net/http"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/otlptranslator"
	"github.com/prometheus/prometheus/storage"
	"golang.org/x/time/rate"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// writeState is what the write routes keep across reloads.
type writeState struct {
	pairs    *ha.Deduplicator
	deltas   otlp.Deltas
	rejected *prometheus.CounterVec
	// partialLog spaces the warnings of OTLP requests that were not stored whole.
	partialLog rate.Sometimes
}

func newWriteState(logger log.Logger, registry prometheus.Registerer) *writeState {
	rejected := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: "dexor_samples_rejected_total", Help: "Samples and exemplars refused as bad data.",
	}, []string{"reason"})
	for _, reason := range validate.Reasons {
		rejected.WithLabelValues(string(reason))
	}
	return &writeState{pairs: ha.New(logger, registry, time.Now), rejected: rejected, partialLog: rate.Sometimes{Interval: logEvery}}
}

func (r *routing) addRemoteRoutes() {
	target := r.writes.pairs.Filter(r.store, ha.Options{
		ClusterLabel: r.config.HA.ClusterLabel, ReplicaLabel: r.config.HA.ReplicaLabel, Failover: time.Duration(r.config.HA.FailoverTimeout),
	})
	write, read := r.config.WriteOptions(), r.config.ReadOptions()
	write.OnRejected = func(reason string, samples int) { r.writes.rejected.WithLabelValues(reason).Add(float64(samples)) }
	read.OnAbort = func(err error) { _ = level.Error(r.logger).Log("msg", "Aborted a remote read", "err", err) }
	r.route("write", scopeWrite, remote.NewWriteHandler(target, write), "/api/v1/write", "/write")
	r.route("read", scopeRead, remote.NewReadHandler(r.pages.usage.Queryable(r.store), read), "/api/v1/read", "/read")
	r.route("otlp", scopeWrite, r.newOTLPHandler(target, write), "POST "+otlp.Path)
}

func (r *routing) newOTLPHandler(target storage.AppendableV2, write remote.WriteOptions) http.Handler {
	r.writes.deltas.Limit(write.MaxMemoryBytes)
	return otlp.NewHandler(target, &r.writes.deltas, otlp.Options{
		WriteOptions: write, Lookback: time.Duration(r.config.Query.LookbackDelta),
		Translation: otlptranslator.TranslationStrategyOption(r.config.OTLP.TranslationStrategy), PromotedAttributes: r.config.OTLP.PromoteResourceAttributes,
		OnPartial: func(request *http.Request, message string) {
			r.writes.partialLog.Do(func() {
				_ = level.Warn(r.logger).Log("msg", "Refused part of a request", "handler", "otlp", "client", request.RemoteAddr, "answer", message)
			})
		},
	})
}
