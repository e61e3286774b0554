package web

import (
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql/parser"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

// pageWait is how long a page waits for a count before it answers without.
const pageWait = 850 * time.Millisecond

// pageState is what the pages keep across reloads.
type pageState struct {
	rate    ingestRate
	senders senders
	costs   cost.Desk

	usage       *usage.Record
	usageLoaded sync.Once
}

func newPageState() *pageState { return &pageState{usage: usage.New(time.Now)} }

func (r *routing) addPageRoutes() {
	limiter := query.NewLimiter(r.config)
	r.route("status", scopeRead, http.HandlerFunc(r.serveStatus), "GET /{$}")
	r.route("query_page", scopeRead, http.HandlerFunc(r.serveQueryPage), "GET /query", "GET /graph")
	r.route("cost_page", scopeRead, http.HandlerFunc(r.serveCostPage), "GET /cost")
	r.route("assets", scopeRead, http.HandlerFunc(serveAsset), "GET /assets/{name}")
	r.route("cost", scopeRead, limiter.Checked(http.HandlerFunc(r.serveCostJSON)), apiPrefix+"/cost")
	r.route("lifetime", scopeRead, limiter.Queued(http.HandlerFunc(r.serveLifetime)), apiPrefix+"/lifetime")
}

func serveAsset(w http.ResponseWriter, request *http.Request) {
	ui.ServeAsset(w, request, request.PathValue("name"))
}

func (r *routing) serveQueryPage(w http.ResponseWriter, _ *http.Request) {
	stats := r.store.Stats()
	ui.Query{MinTime: stats.MinTime, MaxTime: stats.MaxTime, Now: time.Now(), ExperimentalFunctions: r.config.Query.ExperimentalFunctions}.Serve(w)
}

// lifetime is in seconds. Both are nil if there are no samples.
type lifetime struct {
	Start *float64 `json:"start"`
	End   *float64 `json:"end"`
}

// serveLifetime says when the series of an expression have samples or, without one, when any have.
func (r *routing) serveLifetime(w http.ResponseWriter, request *http.Request) {
	stats := r.store.Stats()
	first, last := stats.MinTime, stats.MaxTime
	if text := request.FormValue("query"); text != "" {
		expr, err := query.NewParser(r.config.Query).ParseExpr(text)
		if err != nil {
			query.ReplyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		first, last = math.MaxInt64, math.MinInt64
		for _, matchers := range parser.ExtractSelectors(expr) {
			from, to, err := r.store.Books().Lifetime(request.Context(), matchers)
			if err != nil {
				query.ReplyError(w, http.StatusInternalServerError, "internal", err)
				return
			}
			first, last = min(first, from), max(last, to)
		}
	}
	var answer lifetime
	if first <= last {
		answer = lifetime{new(float64(first) / 1000), new(float64(last) / 1000)}
	}
	query.Reply(w, http.StatusOK, v1.Response{Status: "success", Data: answer})
}
