package web

import (
	"net/http"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
)

// pageState is what the pages keep across reloads.
type pageState struct {
	rate    ingestRate
	senders senders

	usage       *usage.Record
	usageLoaded sync.Once
}

func newPageState() *pageState { return &pageState{usage: usage.New(time.Now)} }

func (r *routing) addPageRoutes() {
	r.route("status", scopeRead, http.HandlerFunc(r.serveStatus), "GET /{$}")
}
