package web

import (
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// writeState is what the write routes keep across reloads.
type writeState struct {
	pairs    *ha.Deduplicator
	rejected *prometheus.CounterVec
}

func newWriteState(logger log.Logger, registry prometheus.Registerer) *writeState {
	rejected := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: "dexor_samples_rejected_total", Help: "Samples and exemplars refused as bad data.",
	}, []string{"reason"})
	for _, reason := range validate.Reasons {
		rejected.WithLabelValues(string(reason))
	}
	return &writeState{pairs: ha.New(logger, registry, time.Now), rejected: rejected}
}

func (r *routing) addRemoteRoutes() {
	target := r.writes.pairs.Filter(r.store, ha.Options{
		ClusterLabel: r.config.HA.ClusterLabel, ReplicaLabel: r.config.HA.ReplicaLabel, Failover: time.Duration(r.config.HA.FailoverTimeout),
	})
	write, read := r.config.WriteOptions(), r.config.ReadOptions()
	write.OnRejected = func(reason string, samples int) { r.writes.rejected.WithLabelValues(reason).Add(float64(samples)) }
	read.OnAbort = func(err error) { _ = level.Error(r.logger).Log("msg", "Aborted a remote read", "err", err) }
	r.route("write", scopeWrite, remote.NewWriteHandler(target, write), "/api/v1/write", "/write")
	r.route("read", scopeRead, remote.NewReadHandler(r.store, read), "/api/v1/read", "/read")
	r.route("otlp", scopeWrite, otlp.NewHandler(target, write, r.prometheusConfig, time.Duration(r.config.Query.LookbackDelta)), "POST /api/v1/otlp/v1/metrics")
}
