package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/query/empty"
)

// maxSteps is the bound of Prometheus's query_range.
const maxSteps = 11_000

// newExplainer has an engine of its own, so that what it tries does not count as read on the cost page.
func (r *routing) newExplainer() *empty.Explainer {
	notStored := map[string]string{}
	for name := range r.config.ExternalLabels {
		notStored[name] = "It is one of the adapter's external_labels, which only remote read adds."
	}
	if name := r.config.HA.ReplicaLabel; name != "" {
		notStored[name] = "It is ha.replica_label, which is taken off as samples come in."
	}
	limits := r.config.Query
	return &empty.Explainer{
		Store: r.store, Engine: query.NewEngine(limits, r.slog, &r.queries.counters), Parser: query.NewParser(limits),
		Lookback: time.Duration(limits.LookbackDelta), NotStored: notStored,
	}
}

func serveWhyEmpty(explainer *empty.Explainer) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		asked, err := parseQuestion(request.Form)
		if err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		findings, err := explainer.Explain(request.Context(), asked)
		switch _, ofStore := errors.AsType[promql.ErrStorage](err); {
		case err == nil:
			reply(w, http.StatusOK, v1.Response{Status: "success", Data: findings})
		case errors.Is(err, empty.ErrBadQuery):
			replyError(w, http.StatusBadRequest, "bad_data", err)
		case ofStore:
			replyError(w, http.StatusInternalServerError, "internal", err)
		default:
			replyError(w, http.StatusUnprocessableEntity, "execution", err)
		}
	})
}

// parseQuestion takes the parameters of query_range, or else those of query.
func parseQuestion(form url.Values) (asked empty.Question, err error) {
	asked.Query = form.Get("query")
	if !form.Has("start") && !form.Has("end") && !form.Has("step") {
		asked.End, err = parseQuestionTime(form, "time", time.Now())
		return asked, err
	}
	var errs [2]error
	asked.Start, errs[0] = parseQuestionTime(form, "start", v1.MinTime)
	asked.End, errs[1] = parseQuestionTime(form, "end", v1.MinTime)
	step, err := model.ParseDuration(form.Get("step"))
	if seconds, numberErr := strconv.ParseFloat(form.Get("step"), 64); numberErr == nil && seconds < 1e9 {
		step, err = model.Duration(seconds*float64(time.Second)), nil
	}
	asked.Step = time.Duration(step).Milliseconds()
	switch {
	case errors.Join(errs[:]...) != nil:
		return asked, errors.Join(errs[:]...)
	case err != nil || asked.Step <= 0:
		return asked, errors.New(`invalid parameter "step": it must be a duration of at least 1ms`)
	case asked.End < asked.Start:
		return asked, errors.New(`invalid parameter "end": it is before start`)
	case (asked.End-asked.Start)/asked.Step > maxSteps:
		return asked, fmt.Errorf(`invalid parameter "step": it makes more than %d steps`, maxSteps)
	}
	return asked, nil
}

func parseQuestionTime(form url.Values, name string, absent time.Time) (int64, error) {
	t, err := parseAPITime(form.Get(name), absent)
	if year := time.UnixMilli(t).Year(); err != nil || year < 0 || year > 9999 {
		return 0, fmt.Errorf("invalid parameter %q: it must be a time, in Unix seconds or RFC 3339", name)
	}
	return t, nil
}
