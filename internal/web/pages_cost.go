package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/base/querycost"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

const (
	// resolveWait is how long a request looks up selectors that name no metric.
	resolveWait = 100 * time.Millisecond
	// maxSelectorMemory bounds the compiled patterns of the parameter match.
	maxSelectorMemory = 32 << 20
)

// gatherCost answers a form, with what is ready when ctx ends.
func (r *routing) gatherCost(ctx context.Context, form url.Values) *ui.Cost {
	page := &ui.Cost{Request: ui.ReadCostRequest(form)}
	fail := func(code int, err error) *ui.Cost {
		page.Code, page.Problem = code, err.Error()
		return page
	}
	if err := checkSelector(page.Request.Match); err != nil {
		return fail(http.StatusBadRequest, err)
	}
	var err error
	page.Plan, err = page.Request.Plan(r.config)
	if err != nil {
		return fail(http.StatusBadRequest, err)
	}
	r.loadUsage(r.store)
	resolve, cancel := context.WithTimeout(ctx, resolveWait)
	defer cancel()
	r.pages.usage.Resolve(resolve, r.store)
	page.Answer, err = r.pages.costs.Ask(ctx, page.Plan.Query, r.store.Books().Cost)
	if err != nil {
		return fail(http.StatusServiceUnavailable, err)
	}
	page.Now = time.Now()
	if page.Answer.Report != nil {
		page.Figures = page.Plan.Figures(page.Answer, r.pages.usage, r.store.Stats().LogBytes, page.Now)
	}
	return page
}

func checkSelector(text string) error {
	left := maxSelectorMemory
	budget := querycost.Budget{Charge: func(bytes int) error {
		left -= bytes
		if left < 0 {
			return errors.New("match is too costly to parse: use shorter patterns")
		}
		return nil
	}}
	return budget.Query(text)
}

func (r *routing) serveCostPage(w http.ResponseWriter, request *http.Request) {
	ctx, cancel := context.WithTimeout(request.Context(), pageWait)
	defer cancel()
	r.gatherCost(ctx, request.URL.Query()).Serve(w)
}

func (r *routing) serveCostJSON(w http.ResponseWriter, request *http.Request) {
	timeout := time.Duration(r.config.Query.Timeout)
	ctx, cancel := context.WithTimeout(request.Context(), timeout)
	defer cancel()
	switch page := r.gatherCost(ctx, request.Form); {
	case page.Code == http.StatusBadRequest:
		query.ReplyError(w, page.Code, "bad_data", errors.New(page.Problem))
	case page.Problem != "":
		query.ReplyError(w, page.Code, "unavailable", errors.New(page.Problem))
	case page.Answer.Counting:
		query.ReplyError(w, http.StatusServiceUnavailable, "timeout", fmt.Errorf("still counting after %s (query.timeout): ask again, and it goes on", timeout))
	default:
		query.Reply(w, http.StatusOK, v1.Response{Status: "success", Data: page.Figures, Warnings: page.Answer.Report.Warnings})
	}
}
