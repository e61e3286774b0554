package web

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/federation"
)

func (r *routing) addFederationRoute() {
	r.route("federate", scopeRead, query.NewLimiter(r.config).Queued(query.Compressed(http.HandlerFunc(r.serveFederation))), "GET /federate", "POST /federate")
}

func (r *routing) serveFederation(w http.ResponseWriter, request *http.Request) {
	selectors, err := query.NewParser(r.config.Query).ParseMetricSelectors(request.Form["match[]"])
	if err != nil {
		http.Error(w, `match[] must be a selector such as {job="node"}: `+err.Error(), http.StatusBadRequest)
		return
	}
	now := time.Now()
	after := now.Add(-time.Duration(r.config.Query.LookbackDelta))
	r.pages.usage.Note(after.UnixMilli(), now.UnixMilli(), selectors...)
	scrape, err := federation.Gather(request.Context(), r.store, federation.Request{
		Selectors: selectors, After: after, Until: now, External: labels.FromMap(r.config.ExternalLabels),
	})
	if _, failed := errors.AsType[promql.ErrStorage](err); failed {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	} else if err != nil { // the limiter words a want of memory
		http.Error(w, fmt.Sprintf("%v: ask for less or raise query.timeout", err), http.StatusServiceUnavailable)
		return
	}
	format := expfmt.NegotiateAccept(request.Header, expfmt.NewFormat(expfmt.TypeProtoDelim), expfmt.NewFormat(expfmt.TypeTextPlain))
	w.Header().Set("Content-Type", string(format))
	if scrape.Write(w, format) != nil {
		panic(http.ErrAbortHandler) // so that a part cannot pass for the whole
	}
}
