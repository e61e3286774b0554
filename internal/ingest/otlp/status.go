package otlp

import (
	"encoding/json"
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// StatusWriter turns the plain-text errors that are written to it into
// google.rpc.Status messages in the request's content type, as OTLP asks.
func StatusWriter(w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	return &statusWriter{ResponseWriter: w, inJSON: mediaTypeOf(r) == jsonType}
}

type statusWriter struct {
	http.ResponseWriter
	inJSON bool
	code   uint64 // not zero while an error is written
}

// rpcCodes are those of google.rpc.Code.
var rpcCodes = map[int]uint64{
	http.StatusBadRequest: 3, http.StatusUnsupportedMediaType: 3, http.StatusForbidden: 7, http.StatusRequestEntityTooLarge: 8,
	http.StatusNotFound: 12, http.StatusMethodNotAllowed: 12, http.StatusServiceUnavailable: 14, http.StatusUnauthorized: 16,
}

const rpcUnknown = 2

func (s *statusWriter) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s *statusWriter) WriteHeader(status int) {
	if status >= http.StatusBadRequest {
		s.code = max(rpcCodes[status], rpcUnknown)
		s.Header().Set("Content-Type", protobufType)
		if s.inJSON {
			s.Header().Set("Content-Type", jsonType)
		}
	}
	s.ResponseWriter.WriteHeader(status)
}

// Write takes an error's text in one piece, as http.Error writes it.
func (s *statusWriter) Write(text []byte) (int, error) {
	if s.code == 0 {
		return s.ResponseWriter.Write(text)
	}
	_, err := s.ResponseWriter.Write(s.encode(strings.ToValidUTF8(strings.TrimSpace(string(text)), "?")))
	return len(text), err
}

func (s *statusWriter) encode(message string) []byte {
	if s.inJSON {
		status, _ := json.Marshal(struct { // it cannot fail
			Code    uint64 `json:"code"`
			Message string `json:"message"`
		}{s.code, message})
		return status
	}
	status := protowire.AppendTag(nil, 1, protowire.VarintType)
	status = protowire.AppendVarint(status, s.code)
	return appendField(status, 2, []byte(message))
}
