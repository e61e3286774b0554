package web

import (
	"net/http"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/otlptranslator"
	"golang.org/x/time/rate"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// writeState is what the write routes keep across reloads.
type writeState struct {
	deltas delta.Adder
	// partialLog spaces the warnings of OTLP requests that were not stored whole.
	partialLog rate.Sometimes
}

func newWriteState() *writeState { return &writeState{partialLog: rate.Sometimes{Interval: logEvery}} }

func (r *routing) addRemoteRoutes() {
	write, read := r.config.WriteOptions(), r.config.ReadOptions()
	write.OnRejected = r.gate.CountRejected
	read.OnAbort = func(err error) { _ = level.Error(r.logger).Log("msg", "Aborted a remote read", "err", err) }
	r.route("write", scopeWrite, remote.NewWriteHandler(r.gate, write), "/api/v1/write", "/write")
	r.route("otlp", scopeWrite, r.newOTLPHandler(write), "POST "+otlp.Path)
	stored := forEitherReplica(r.pages.usage.Queryable(r.store), r.config.HA.ReplicaLabel)
	r.route("read", scopeRead, remote.NewReadHandler(activity.Described(transfer.HideFromImports(stored)), read), "/api/v1/read", "/read")
}

func (r *routing) newOTLPHandler(write remote.WriteOptions) http.Handler {
	return otlp.NewHandler(r.gate, r.store, &r.writes.deltas, otlp.Options{
		WriteOptions: write, Lookback: time.Duration(r.config.Query.LookbackDelta),
		Translation: otlptranslator.TranslationStrategyOption(r.config.OTLP.TranslationStrategy), PromotedAttributes: r.config.OTLP.PromoteResourceAttributes,
		OnPartial: func(request *http.Request, message string) {
			r.writes.partialLog.Do(func() {
				_ = level.Warn(r.logger).Log("msg", "Refused part of a request", "handler", "otlp", "client", request.RemoteAddr, "answer", message)
			})
		},
	})
}
