// Package otlp takes OpenTelemetry metrics over HTTP.
package otlp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"time"

	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

const (
	// maxOTLPBody is below the size at which Prometheus's handler cuts a body off.
	maxOTLPBody = 16 << 20
	// About what a byte of empty data points decodes to, and what a sample holds besides its labels.
	otlpCostPerByte = 40
	otlpSampleCost  = 400
)

// otlpHandler puts Prometheus's OTLP handler under the rules of remote write.
type otlpHandler struct {
	prometheus http.Handler
	target     storage.AppendableV2
	options    remote.WriteOptions
	rules      validate.Rules
	gate       *intake.Gate
}

// NewHandler returns a handler that writes to target.
func NewHandler(target storage.AppendableV2, options remote.WriteOptions, config func() promconfig.Config, lookback time.Duration) http.Handler {
	h := &otlpHandler{
		target: target, options: options,
		rules: validate.Rules{MaxLabels: options.MaxLabels, MaxLabelBytes: options.MaxLabelBytes, MaxFuture: options.MaxFuture},
		gate: intake.NewGate(intake.Limits{
			Requests: options.MaxConcurrent, RequestsSetting: "limits.max_concurrent_writes",
			Memory: options.MaxMemoryBytes, MemorySetting: "limits.write_memory",
		}),
	}
	h.prometheus = promremote.NewOTLPWriteHandler(slog.New(slog.DiscardHandler), nil, h, config,
		promremote.OTLPOptions{LookbackDelta: lookback})
	return h
}

// otlpRequest is one request's appender. It also takes the answer of
// Prometheus's handler, which is not always the one that a sender needs.
type otlpRequest struct {
	storage.AppenderV2
	handler  *otlpHandler
	ticket   intake.Ticket
	latest   int64
	stored   int
	rejected validate.Tally
	failure  error // of a limit or of the store

	header http.Header
	status int
	text   bytes.Buffer
}

type otlpRequestKey struct{}

func (h *otlpHandler) AppenderV2(ctx context.Context) storage.AppenderV2 {
	o := ctx.Value(otlpRequestKey{}).(*otlpRequest)
	o.AppenderV2 = h.target.AppenderV2(ctx)
	return o
}

func (h *otlpHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o := &otlpRequest{handler: h, ticket: h.gate.Ticket(), latest: h.rules.Latest(), header: http.Header{}}
	defer o.ticket.Release()
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	body, err := h.unpack(w, r, mediaType, &o.ticket)
	if err == nil {
		inner := r.Clone(context.WithValue(r.Context(), otlpRequestKey{}, o))
		inner.Header, inner.Body = http.Header{"Content-Type": {mediaType}}, io.NopCloser(bytes.NewReader(body))
		h.prometheus.ServeHTTP(o, inner)
		err = o.outcome()
	}
	if err != nil {
		intake.Reply(w, err)
		return
	}
	// An empty ExportMetricsServiceResponse.
	if w.Header().Set("Content-Type", mediaType); mediaType == "application/json" {
		_, _ = io.WriteString(w, "{}")
	}
}

func (h *otlpHandler) unpack(w http.ResponseWriter, r *http.Request, mediaType string, ticket *intake.Ticket) ([]byte, error) {
	encoding := r.Header.Get("Content-Encoding")
	if mediaType != "application/x-protobuf" && mediaType != "application/json" || encoding != "" && encoding != "gzip" {
		return nil, intake.Errorf(http.StatusUnsupportedMediaType, "OTLP must be application/x-protobuf or application/json, plain or in gzip")
	}
	reader := intake.Body{MaxBytes: min(h.options.MaxBodyBytes, maxOTLPBody)}
	body, err := reader.Read(w, r, ticket)
	if err == nil {
		err = ticket.Run()
	}
	if err == nil && encoding == "gzip" {
		body, err = reader.Gzip(body, ticket)
	}
	if err != nil {
		return nil, err
	}
	return body, ticket.Charge(otlpCostPerByte * len(body))
}

func (o *otlpRequest) outcome() error {
	switch {
	case o.failure != nil:
		return o.failure
	case o.status != http.StatusOK: // the store did not fail, so the data did
		return intake.Errorf(http.StatusBadRequest, "%s", bytes.TrimSpace(o.text.Bytes()))
	}
	return o.rejected.Report(o.stored, o.handler.options.OnRejected)
}

func (o *otlpRequest) Header() http.Header         { return o.header }
func (o *otlpRequest) WriteHeader(status int)      { o.status = status }
func (o *otlpRequest) Write(b []byte) (int, error) { return o.text.Write(b) }

// Append counts a refusal instead of returning it, which would sink the request.
func (o *otlpRequest) Append(ref storage.SeriesRef, ls labels.Labels, st, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, options storage.AppendV2Options) (storage.SeriesRef, error) {
	if o.failure == nil {
		o.failure = o.ticket.Charge(otlpSampleCost + 3*int(ls.ByteSize()))
	}
	if o.failure != nil {
		return 0, o.failure
	}
	err := o.handler.rules.Labels(ls)
	if err == nil && t > o.latest {
		err = o.handler.rules.TooLate(ls.Get(model.MetricNameLabel), t)
	}
	if err == nil {
		ref, err = o.AppenderV2.Append(ref, ls, st, t, v, h, fh, options)
	}
	if _, partial := errors.AsType[*storage.AppendPartialError](err); partial || err == nil {
		if o.stored++; partial {
			err = validate.Refusef(validate.InvalidExemplar, "exemplar: %w", err)
		}
	}
	o.failure = o.rejected.Add(err, 1)
	return ref, o.failure
}

func (o *otlpRequest) Commit() error {
	o.failure = o.AppenderV2.Commit()
	return o.failure
}
