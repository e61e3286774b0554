package web

import (
	"context"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/otlp"
)

// Senders drop what gets a 4xx. So a write that reaches no write route must still
// be counted, logged and shown, and be told where to go.

const writePath = "/api/v1/write"

// protocol is what a request to some path seems to speak.
type protocol int

const (
	noWrite protocol = iota
	remoteWrite
	otlpMetrics
	otlpOverGRPC
	otlpOtherSignal
	otherWrite
)

var advice = map[protocol]string{
	remoteWrite:     "send remote write to " + writePath,
	otlpMetrics:     "send OTLP to " + otlp.Path + ". A sender that adds /v1/metrics by itself needs only /api/v1/otlp",
	otlpOverGRPC:    "gRPC is not served: send OTLP over HTTP to " + otlp.Path,
	otlpOtherSignal: "only metrics are stored: send those to " + otlp.Path + ", and logs, traces and profiles elsewhere",
	otherWrite:      "this protocol is not served: send remote write to " + writePath + " or OTLP to " + otlp.Path + ", or use dexor-adapter import",
}

// pathEnds are how the write paths of other stores end, whatever prefix or tenant comes before.
var pathEnds = []struct {
	protocol protocol
	ends     []string
}{
	{otherWrite, []string{"/influx/write", "/api/v2/write", "/api/put", "/api/v1/import", "/import/prometheus", "/import/csv", "/import/native", "/loki/api/v1/push"}},
	{otlpMetrics, []string{"/v1/metrics", "/otlp", "/opentelemetry/api/v1/push"}},
	{otlpOtherSignal, []string{"/v1/logs", "/v1/traces", "/v1development/profiles"}},
	{remoteWrite, []string{"/write", "/push", "/receive", "/remote_write"}},
}

// protocolOf goes by a request's headers and, if those do not tell, by its path.
func protocolOf(r *http.Request) protocol {
	cleaned, agent := path.Clean(r.URL.Path), strings.ToLower(r.UserAgent())
	switch {
	case r.Method == "PRI" || strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc"):
		return otlpOverGRPC
	case r.Method != http.MethodPost && r.Method != http.MethodPut:
		return noWrite
	case path.Base(cleaned) == "read" && !strings.HasPrefix(agent, "prometheus/"):
		return noWrite // other programs send the same headers to read and to write
	case r.Header.Get("X-Prometheus-Remote-Write-Version") != "" || r.Header.Get("X-Victoriametrics-Remote-Write-Version") != "":
		return remoteWrite
	case strings.HasPrefix(cleaned, "/metrics/job"): // Pushgateway's
		return otherWrite
	}
	isOTel := !isPacked(r) && (strings.Contains(agent, "otlp") || strings.Contains(agent, "opentelemetry"))
	for _, known := range pathEnds {
		if slices.ContainsFunc(known.ends, func(end string) bool { return strings.HasSuffix(cleaned, end) }) && (known.protocol != remoteWrite || !isOTel) {
			return known.protocol
		}
	}
	if isOTel {
		return otlpMetrics
	}
	return noWrite
}

// isPacked reports whether a body is compressed as remote write's are.
func isPacked(r *http.Request) bool {
	encoding := r.Header.Get("Content-Encoding")
	return encoding == "snappy" || encoding == "zstd"
}

// routeOfWrite returns the name that a request is counted under, or "" if it is no write.
// The error is the answer to one that has lost its way.
func (r *routing) routeOfWrite(request *http.Request) (name string, misdirected error) {
	speaks := protocolOf(request)
	switch at := request.URL.Path; {
	case at == writePath || at == "/write":
		if speaks != otlpMetrics {
			return "write", nil
		}
	case at == otlp.Path && speaks == otlpMetrics && request.Method == http.MethodPost:
		return "otlp", nil
	case speaks == noWrite:
		return "", nil
	case speaks != remoteWrite || !isPacked(request):
		// What is only a guess must not take a request from its route.
		if _, pattern := r.mux.Handler(request); pattern != "" {
			return "", nil
		}
	}
	return "misdirected", r.lostWrite(request.Method, r.prefix+request.URL.Path, speaks)
}

// lostWrite is the answer to a write that was sent to the wrong path.
func (h *Handler) lostWrite(method, sentTo string, speaks protocol) error {
	remedy := strings.ReplaceAll(advice[speaks], " "+apiPrefix, " "+h.prefix+apiPrefix)
	return intake.Errorf(http.StatusNotFound, "nothing was stored by this %s to %.200q: %s", method, sentTo, remedy)
}

// writeRoutes are the names under which writes are counted.
var writeRoutes = []string{"write", "otlp", "misdirected"}

type refusalKey struct{}

// newRefusers returns, for each of writeRoutes, a handler that answers with the request's refusal.
func (h *Handler) newRefusers() map[string]http.Handler {
	refusers := map[string]http.Handler{}
	for _, name := range writeRoutes {
		refusers[name] = h.pages.senders.watch(h.observe(name, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			intake.Reply(w, r.Context().Value(refusalKey{}).(error))
		})))
	}
	return refusers
}

func (h *Handler) refuse(name string, w http.ResponseWriter, r *http.Request, refusal error) {
	h.refusers[name].ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), refusalKey{}, refusal)))
}

// turnAway answers a request that gets to no route.
func (h *Handler) turnAway(w http.ResponseWriter, r *http.Request, refusal error) {
	w = prepare(w, r)
	if name, _ := h.current.Load().routeOfWrite(r); name != "" {
		h.refuse(name, w, r, refusal)
		return
	}
	intake.Reply(w, refusal)
}

// HealthOnly is Health for an address of its own, which a sender may take for the main one.
func (h *Handler) HealthOnly() http.Handler {
	health := h.Health()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if protocolOf(r) == noWrite {
			health.ServeHTTP(w, r)
			return
		}
		h.refuse("misdirected", prepare(w, r), r, errHealthAddress)
	})
}

var errHealthAddress = intake.Errorf(http.StatusNotFound, "nothing was stored, as this address is only for probes: send writes to web.listen_address")

// prepare readies a request for any answer.
func prepare(w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	if r.ContentLength != 0 {
		// Routes that read a body pace it. This bounds the wait for one that nothing reads.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(intake.MaxPause))
	}
	if speaks := protocolOf(r); speaks == otlpMetrics || speaks == otlpOtherSignal || speaks == noWrite && r.URL.Path == otlp.Path {
		return otlp.StatusWriter(w, r)
	}
	return w
}
