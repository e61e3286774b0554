package web

import "net/http"

// pageState is what the pages keep across reloads.
type pageState struct{ rate ingestRate }

func newPageState() *pageState { return &pageState{} }

func (r *routing) addPageRoutes() {
	r.route("status", scopeRead, http.HandlerFunc(r.serveStatus), "GET /{$}")
}
