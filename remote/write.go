package remote

import (
	"mime"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

const (
	messageV1 = "prometheus.WriteRequest"
	messageV2 = "io.prometheus.write.v2.Request"
	// maxPooledBytes keeps one huge request from pinning its buffers.
	maxPooledBytes = 8 << 20
)

type writeHandler struct {
	storage storage.AppendableV2
	options WriteOptions
	rules   validate.Rules
	// admits says that the storage checks series and times itself.
	admits bool
	gate   *intake.Gate
	pool   sync.Pool
}

// admitter is dexor-adapter's own storage, which checks a series once it has relabelled it.
type admitter interface {
	// SentLimits bounds the labels that are worth decoding.
	SentLimits() validate.Rules
}

// NewWriteHandler returns a handler of remote write 1.0 and 2.0, in snappy or
// zstd. It answers once the storage has committed. A bad series does not sink
// its request: the rest is stored, and the answer is 400 with counts.
func NewWriteHandler(to storage.AppendableV2, options WriteOptions) http.Handler {
	options = options.WithDefaults()
	h := &writeHandler{
		storage: to, options: options,
		rules: validate.Rules{MaxLabels: options.MaxLabels, MaxLabelBytes: options.MaxLabelBytes, MaxFuture: options.MaxFuture},
		gate: intake.NewGate(intake.Limits{
			Requests: options.MaxConcurrent, RequestsSetting: "limits.max_concurrent_writes",
			Memory: options.MaxMemoryBytes, MemorySetting: "limits.write_memory",
		}),
	}
	if storage, ok := to.(admitter); ok {
		h.rules, h.admits = storage.SentLimits(), true
	}
	h.pool.New = func() any {
		return &ingestion{handler: h, body: intake.Body{MaxBytes: options.MaxBodyBytes, Setting: "limits.max_body_size"}}
	}
	return h
}

// messageOf returns the protobuf message that a request says it holds.
func messageOf(contentType string) (string, error) {
	if contentType == "" || contentType == "application/x-protobuf" {
		return messageV1, nil
	}
	media, parameters, err := mime.ParseMediaType(contentType)
	if err == nil && (media == "application/x-protobuf" || media == "application/vnd.google.protobuf" || media == "text/plain") {
		switch message := parameters["proto"]; message {
		case "", messageV1:
			return messageV1, nil
		case messageV2:
			return message, nil
		}
	}
	return "", intake.Errorf(http.StatusUnsupportedMediaType, "Content-Type %.200q is not supported: send application/x-protobuf, with proto=%s or proto=%s", contentType, messageV1, messageV2)
}

func requirePost(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost {
		return nil
	}
	w.Header().Set("Allow", http.MethodPost)
	return intake.Errorf(http.StatusMethodNotAllowed, "this route takes POST requests from Prometheus, not %s", r.Method)
}

// unpack returns a request's body, unpacked, and counts the request as running.
func unpack(w http.ResponseWriter, r *http.Request, body *intake.Body, ticket *intake.Ticket) ([]byte, error) {
	decompress := body.Snappy
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "snappy":
	case "zstd":
		decompress = body.Zstd
	default:
		return nil, intake.Errorf(http.StatusUnsupportedMediaType, "Content-Encoding %.200q is not supported: send snappy or zstd", encoding)
	}
	sent, err := body.Read(w, r, ticket)
	if err == nil {
		err = ticket.Run()
	}
	if err != nil {
		return nil, err
	}
	return decompress(sent, ticket)
}

func (h *writeHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	message, err := messageOf(r.Header.Get("Content-Type"))
	var stored written
	if wrongMethod := requirePost(w, r); wrongMethod != nil {
		err = wrongMethod
	}
	if err == nil {
		stored, err = h.write(w, r, message)
	}
	if message != messageV1 {
		w.Header().Set("X-Prometheus-Remote-Write-Samples-Written", strconv.Itoa(stored.floats))
		w.Header().Set("X-Prometheus-Remote-Write-Histograms-Written", strconv.Itoa(stored.histograms))
		w.Header().Set("X-Prometheus-Remote-Write-Exemplars-Written", strconv.Itoa(stored.exemplars))
	}
	if err != nil {
		intake.Reply(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func (h *writeHandler) write(w http.ResponseWriter, r *http.Request, message string) (written, error) {
	in := h.pool.Get().(*ingestion)
	in.ticket = h.gate.Ticket()
	defer func() {
		in.ticket.Release()
		in.appending = appending{}
		if in.body.Size()+24*cap(in.symbols) <= maxPooledBytes {
			h.pool.Put(in)
		}
	}()
	body, err := unpack(w, r, &in.body, &in.ticket)
	if err != nil {
		return written{}, err
	}
	in.begin(h.storage.AppenderV2(r.Context()))
	if message == messageV1 {
		err = in.requestV1(body)
	} else {
		err = in.requestV2(body)
	}
	if err != nil {
		_ = in.appender.Rollback() // err is the one to tell
		return written{}, err
	}
	if err := in.appender.Commit(); err != nil {
		return written{}, err
	}
	return in.written, in.rejected.Report(in.written.floats+in.written.histograms, h.options.OnRejected)
}
