package activity

import (
	"context"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/query/hooked"
)

// DescribeForm describes a request of the query API, whose form has been parsed.
// It takes only the parameters that it knows, as others may hold a secret.
func (r *Run) DescribeForm(request *http.Request) {
	form := request.Form
	query := strings.Join(slices.Concat(form["query"], form["match[]"]), " or ")
	if label := request.PathValue("name"); label != "" {
		query = strings.TrimSuffix(label+" of "+query, " of ")
	}
	times := Times{parseSeconds(form.Get("start")), parseSeconds(form.Get("end")), parseSeconds(form.Get("step"))}
	if form.Has("time") {
		times.End = parseSeconds(form.Get("time"))
	}
	r.Describe(query, times)
}

// parseSeconds reads a time or a duration of the API. It returns 0 for anything else.
func parseSeconds(text string) float64 {
	if text == "" {
		return 0
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return plausible(number)
	}
	if duration, err := model.ParseDuration(text); err == nil {
		return time.Duration(duration).Seconds()
	}
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return seconds(t)
	}
	return 0
}

// plausible returns 0 for the extremes that stand for all time, and for what JSON cannot hold.
func plausible(seconds float64) float64 {
	if math.Abs(seconds) < 1e11 {
		return seconds
	}
	return 0
}

// Described returns a storage that describes a request by what it selects, for remote read.
func Described(next storage.Queryable) storage.Queryable {
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		q, err := next.Querier(mint, maxt)
		if err != nil {
			return nil, err
		}
		return describingQuerier{q, Times{Start: plausible(float64(mint) / 1000), End: plausible(float64(maxt) / 1000)}}, nil
	})
}

type describingQuerier struct {
	storage.Querier
	times Times
}

func (q describingQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	texts := make([]string, len(matchers))
	for i, m := range matchers {
		texts[i] = m.String()
	}
	Of(ctx).Describe("{"+strings.Join(texts, ", ")+"}", q.times)
	return q.Querier.Select(ctx, sorted, hints, matchers...)
}

// ForRules returns an engine that lists each query under the rule that its context names.
func (b *Board) ForRules(next promql.QueryEngine) promql.QueryEngine {
	return hooked.Engine(next, func(q promql.Query, _ func() (promql.Query, error)) promql.Query { return ruleQuery{q, b} })
}

type ruleQuery struct {
	promql.Query
	board *Board
}

func (q ruleQuery) Exec(ctx context.Context) (result *promql.Result) {
	statement := q.Statement().(*parser.EvalStmt)
	kind, times := "rule", Times{End: seconds(statement.End)}
	if statement.Interval > 0 {
		kind, times.Start, times.Step = "rule_range", seconds(statement.Start), statement.Interval.Seconds()
	}
	ctx, run := q.board.Begin(ctx, kind, Client{Rule: rules.FromOriginContext(ctx).Name}, nil)
	run.Describe(q.String(), times)
	defer func() {
		failed := result == nil || result.Err != nil
		if run.End(failed) && result != nil {
			result = &promql.Result{Err: ErrCanceled}
		}
	}()
	return q.Query.Exec(ctx)
}
