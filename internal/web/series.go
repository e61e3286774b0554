package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
)

// seriesRequest is a checked request of /series.
type seriesRequest struct {
	selectors  [][]*labels.Matcher
	mint, maxt int64
	limit      int // or 0
}

// parseSeriesRequest reports false for a request that Prometheus refuses.
func (r *routing) parseSeriesRequest(form url.Values) (asked seriesRequest, ok bool) {
	var errs [4]error
	asked.selectors, errs[0] = query.NewParser(r.config.Query).ParseMetricSelectors(form["match[]"])
	asked.limit, errs[1] = strconv.Atoi(cmp.Or(form.Get("limit"), "0"))
	asked.mint, errs[2] = parseAPITime(form.Get("start"), v1.MinTime)
	asked.maxt, errs[3] = parseAPITime(form.Get("end"), v1.MaxTime)
	selectsAll := func(selector []*labels.Matcher) bool {
		return !slices.ContainsFunc(selector, func(m *labels.Matcher) bool { return !m.Matches("") })
	}
	return asked, errors.Join(errs[:]...) == nil && asked.limit >= 0 && len(asked.selectors) > 0 && !slices.ContainsFunc(asked.selectors, selectsAll)
}

func parseAPITime(text string, absent time.Time) (int64, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		whole, fraction := math.Modf(seconds)
		return time.Unix(int64(whole), 0).UnixMilli() + int64(math.Round(1000*fraction)), nil
	}
	for _, bound := range []time.Time{v1.MinTime, v1.MaxTime} {
		if text == bound.Format(time.RFC3339Nano) { // their years are too long to be parsed
			return bound.UnixMilli(), nil
		}
	}
	if text == "" {
		return absent.UnixMilli(), nil
	}
	t, err := time.Parse(time.RFC3339Nano, text)
	return t.UnixMilli(), err
}

// serveSeries sends series as they are found, where Prometheus's handler lists
// them all first. That still words the refusals of bad requests.
func (r *routing) serveSeries(api http.Handler) http.Handler {
	return query.Compressed(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		asked, ok := r.parseSeriesRequest(request.Form)
		if !ok || request.Method != http.MethodGet && request.Method != http.MethodPost {
			api.ServeHTTP(w, request)
			return
		}
		out := &seriesAnswer{to: w}
		err := r.listSeries(request.Context(), asked, out)
		switch _, failed := errors.AsType[promql.ErrStorage](err); {
		case err == nil:
		case out.started:
			if failed || errors.Is(err, context.DeadlineExceeded) {
				_ = level.Error(r.logger).Log("msg", "Aborted a list of series", "err", err)
			}
			panic(http.ErrAbortHandler) // so that it cannot pass for a whole one
		case failed:
			replyError(w, http.StatusInternalServerError, "internal", err)
		default:
			replyError(w, http.StatusServiceUnavailable, "timeout", fmt.Errorf("%w: ask for less or raise query.timeout", err))
		}
	}))
}

// selectorBytes is about what a selector holds while it is walked.
const selectorBytes = 64 << 10

func (r *routing) listSeries(ctx context.Context, asked seriesRequest, out *seriesAnswer) error {
	if err := intake.Charge(ctx, sendingBytes+2*pieceBytes+selectorBytes*len(asked.selectors)); err != nil {
		return err
	}
	querier, err := r.store.Querier(asked.mint, asked.maxt)
	if err != nil {
		return err
	}
	defer querier.Close()
	var sets []storage.SeriesSet
	for _, selector := range asked.selectors {
		sets = append(sets, querier.Select(ctx, true, &storage.SelectHints{Start: asked.mint, End: asked.maxt, Func: "series"}, selector...))
	}
	set := storage.NewMergeSeriesSet(sets, 0, storage.ChainedSeriesMerge)
	notes := annotations.New().Merge(set.Warnings())
	for listed := 0; set.Next(); listed++ {
		if asked.limit > 0 && listed == asked.limit {
			notes.Add(errors.New("results truncated due to limit"))
			break
		}
		if err := out.add(set.At().Labels()); err != nil {
			return err
		}
	}
	if err := set.Err(); err != nil {
		return err
	}
	return out.finish(notes)
}

// seriesAnswer sends nothing before it has a piece, so that most failures can still have a status.
type seriesAnswer struct {
	to      http.ResponseWriter
	printed []byte
	started bool
}

func (a *seriesAnswer) add(ls labels.Labels) error {
	if len(a.printed) >= pieceBytes {
		if err := a.send(); err != nil {
			return err
		}
	}
	a.begin()
	a.printed = append(a.printed, '{')
	ls.Range(func(l labels.Label) {
		a.printed = append(appendString(append(appendString(a.printed, l.Name), ':'), l.Value), ',')
	})
	a.printed = append(closeList(a.printed, '}'), ',')
	return nil
}

func (a *seriesAnswer) begin() {
	if !a.started && len(a.printed) == 0 {
		a.printed = append(a.printed, `{"status":"success","data":[`...)
	}
}

func (a *seriesAnswer) send() error {
	a.to.Header().Set("Content-Type", "application/json")
	_, err := a.to.Write(a.printed)
	a.printed, a.started = a.printed[:0], true
	return err
}

func (a *seriesAnswer) finish(notes annotations.Annotations) error {
	a.begin()
	const mostNotes = 10
	warnings, infos := notes.AsStrings("", mostNotes, mostNotes)
	a.printed = append(appendNotes(appendNotes(closeList(a.printed, ']'), "warnings", warnings), "infos", infos), '}')
	return a.send()
}
