package query

import (
	"encoding/json"
	"net/http"

	v1 "github.com/prometheus/prometheus/web/api/v1"
)

// Reply answers in the HTTP API's envelope.
func Reply(w http.ResponseWriter, status int, response v1.Response) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(response) // the client may have gone
}

// ReplyError answers with an error of the HTTP API.
func ReplyError(w http.ResponseWriter, status int, errorType string, err error) {
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "5")
	}
	Reply(w, status, v1.Response{Status: "error", ErrorType: errorType, Error: err.Error()})
}
