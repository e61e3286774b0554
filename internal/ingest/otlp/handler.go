// Package otlp takes OpenTelemetry metrics over HTTP.
//
// A collector batches many services and never retries a 4xx, so no data point
// may sink another. Each is cut out of the body (split.go), translated by
// Prometheus's code (translate.go), alone unless its neighbours are all good
// (group.go), and stored in pieces (writer.go). Package delta adds up the deltas (delta.go).
// Besides the body, a request so holds little memory, whatever its size.
package otlp

import (
	"bytes"
	"context"
	"fmt"
	"mime"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/otlptranslator"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// Path is where the handler is served.
const Path = "/api/v1/otlp/v1/metrics"

const (
	protobufType = "application/x-protobuf"
	jsonType     = "application/json"

	maxBodyBytes = 16 << 20
	// jsonObjectCost is about what an object of JSON decodes to.
	jsonObjectCost = 120
)

// Options configures a handler.
type Options struct {
	remote.WriteOptions
	// Translation and PromotedAttributes are as in Prometheus's configuration.
	Translation        otlptranslator.TranslationStrategyOption
	PromotedAttributes []string
	// Lookback is PromQL's. Every point has a sample of target_info within half of it.
	Lookback time.Duration
	// OnPartial, if set, is told why a request was not stored whole.
	OnPartial func(r *http.Request, message string)
}

type handler struct {
	target  *admission.Gate
	db      *store.Store
	deltas  *delta.Adder
	options Options
	gate    *intake.Gate
}

// NewHandler returns a handler that writes through target, which stands before db.
// Its errors are plain text, like those of what guards it: see [StatusWriter].
func NewHandler(target *admission.Gate, db *store.Store, deltas *delta.Adder, options Options) http.Handler {
	options.WriteOptions = options.WithDefaults()
	return &handler{
		target: target, db: db, deltas: deltas, options: options,
		gate: intake.NewGate(intake.Limits{
			Requests: options.MaxConcurrent, RequestsSetting: "limits.max_concurrent_writes",
			Memory: options.MaxMemoryBytes, MemorySetting: "limits.write_memory",
		}),
	}
}

func mediaTypeOf(r *http.Request) string {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return mediaType
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ticket := h.gate.Ticket()
	defer ticket.Release()
	body, err := h.unpack(w, r, &ticket)
	if err != nil {
		intake.Reply(w, err)
		return
	}
	result, err := h.store(r.Context(), body, &ticket)
	if err != nil {
		intake.Reply(w, err)
		return
	}
	result.refusals.Observe(h.options.OnRejected)
	response := pmetricotlp.NewExportResponse()
	if example := result.refusals.Example(); example != nil {
		message := fmt.Sprintf("took %d data points and rejected %d; for example: %v", result.points-result.rejected, result.rejected, example)
		response.PartialSuccess().SetRejectedDataPoints(int64(result.rejected))
		response.PartialSuccess().SetErrorMessage(strings.ToValidUTF8(message, "?"))
		if h.options.OnPartial != nil {
			h.options.OnPartial(r, message)
		}
	}
	reply(w, mediaTypeOf(r), response)
}

func reply(w http.ResponseWriter, mediaType string, response pmetricotlp.ExportResponse) {
	var answer []byte
	// Neither encoding can fail. A full success must leave partial_success out.
	switch whole := response.PartialSuccess().ErrorMessage() == ""; {
	case whole && mediaType == jsonType:
		answer = []byte("{}")
	case whole:
	case mediaType == jsonType:
		answer, _ = response.MarshalJSON()
	default:
		answer, _ = response.MarshalProto()
	}
	w.Header().Set("Content-Type", mediaType)
	_, _ = w.Write(answer)
}

// unpack returns the request's message as protobuf.
func (h *handler) unpack(w http.ResponseWriter, r *http.Request, ticket *intake.Ticket) ([]byte, error) {
	mediaType, encoding := mediaTypeOf(r), strings.ToLower(r.Header.Get("Content-Encoding"))
	if mediaType != protobufType && mediaType != jsonType {
		return nil, intake.Errorf(http.StatusUnsupportedMediaType, "Content-Type %.200q is not supported: send %s or %s", mediaType, protobufType, jsonType)
	}
	if encoding != "" && encoding != "identity" && encoding != "gzip" {
		return nil, intake.Errorf(http.StatusUnsupportedMediaType, "Content-Encoding %.200q is not supported: send gzip or none", encoding)
	}
	reader := intake.Body{MaxBytes: maxBodyBytes}
	if h.options.MaxBodyBytes < maxBodyBytes {
		reader = intake.Body{MaxBytes: h.options.MaxBodyBytes, Setting: "limits.max_body_size"}
	}
	body, err := reader.Read(w, r, ticket)
	if err != nil {
		return nil, err
	}
	if err := ticket.Run(); err != nil {
		return nil, err
	}
	if encoding == "gzip" {
		body, err = reader.Gzip(body, ticket)
		if err != nil {
			return nil, err
		}
	}
	if mediaType == jsonType {
		return fromJSON(body, ticket)
	}
	return body, nil
}

func fromJSON(body []byte, ticket *intake.Ticket) ([]byte, error) {
	const numberCost = 8
	cost := 2*len(body) + jsonObjectCost*bytes.Count(body, []byte("{")) + numberCost*bytes.Count(body, []byte(","))
	if err := ticket.Charge(cost); err != nil {
		return nil, err
	}
	request := pmetricotlp.NewExportRequest()
	if err := request.UnmarshalJSON(body); err != nil {
		return nil, intake.Errorf(http.StatusBadRequest, "the body is not an ExportMetricsServiceRequest in JSON: %.300v", err)
	}
	message, err := request.MarshalProto()
	ticket.Refund(max(cost-cap(message), 0))
	return message, err
}

// store returns once all good points are durable. After an error some may be,
// which sending them again does not change.
func (h *handler) store(ctx context.Context, body []byte, ticket *intake.Ticket) (*result, error) {
	if err := checkFraming(body); err != nil {
		return nil, err
	}
	w := newWriter(ctx, h.target, h.deltas.NewRequest(h.db, h.options.MaxMemoryBytes, ticket.Charge), ticket)
	defer w.release()
	t := newTranslator(ctx, h, w)
	if err := eachResource(body, t.addResource); err != nil {
		return nil, err
	}
	return &w.result, w.flush()
}
