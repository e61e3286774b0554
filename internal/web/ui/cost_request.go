package ui

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

const (
	defaultCostRows = 20
	maxCostRows     = 10_000
	// defaultUnreadFor is longer than a month, so that a monthly report counts as reading.
	defaultUnreadFor = 35 * day
)

// CostRequest is the parameters of the cost page and of its JSON, as they were written.
type CostRequest struct {
	Range, Start, End, By, Match, Sort, Limit, Unread string
}

func (r *CostRequest) parameters() map[string]*string {
	return map[string]*string{
		"range": &r.Range, "start": &r.Start, "end": &r.End, "by": &r.By, "match": &r.Match, "sort": &r.Sort, "limit": &r.Limit, "unread": &r.Unread,
	}
}

// ReadCostRequest picks the parameters from a form.
func ReadCostRequest(form url.Values) (r CostRequest) {
	for name, value := range r.parameters() {
		*value = strings.TrimSpace(form.Get(name))
	}
	r.Match = cmp.Or(r.Match, form.Get("match[]")) // as the rest of the API spells it
	return r
}

func (r CostRequest) link() string {
	form := url.Values{}
	if r.By == model.MetricNameLabel {
		r.By = ""
	}
	for name, value := range r.parameters() {
		if *value != "" {
			form.Set(name, *value)
		}
	}
	return strings.TrimSuffix("cost?"+form.Encode(), "?")
}

// CostPlan is a CostRequest that has been checked.
type CostPlan struct {
	Query     cost.Query
	sort      string
	limit     int
	unreadFor time.Duration
	// settings has the rules that suggestions must come after.
	settings *config.Config
}

// Plan checks the request.
func (r CostRequest) Plan(settings *config.Config) (*CostPlan, error) {
	p := &CostPlan{Query: cost.AllTime(cmp.Or(r.By, model.MetricNameLabel)), sort: cmp.Or(r.Sort, "bytes"), settings: settings}
	if err := r.readTime(&p.Query); err != nil {
		return nil, err
	}
	if cost.Orders[p.sort] == nil {
		return nil, errors.New("sort must be bytes, day, growth, series, new or ended")
	}
	var err error
	p.limit, err = strconv.Atoi(cmp.Or(r.Limit, strconv.Itoa(defaultCostRows)))
	if err != nil || p.limit < 1 || p.limit > maxCostRows {
		return nil, fmt.Errorf("limit must be a number from 1 to %d", maxCostRows)
	}
	p.unreadFor, err = parseDuration("unread", r.Unread, defaultUnreadFor)
	if err != nil {
		return nil, err
	}
	if r.Match != "" {
		p.Query.Matchers, err = promQL.ParseMetricSelector(r.Match)
		if err != nil {
			return nil, fmt.Errorf(`match must be a selector such as {job="node"}: %w`, err)
		}
	}
	return p, nil
}

func (r CostRequest) readTime(q *cost.Query) (err error) {
	q.From, err = parseTime("start", r.Start, math.MinInt64)
	if err != nil {
		return err
	}
	q.To, err = parseTime("end", r.End, math.MaxInt64)
	if err != nil {
		return err
	}
	if len(r.End) == len(time.DateOnly) && strings.Contains(r.End, "-") {
		q.To += day.Milliseconds() - 1 // a date means all of that day
	}
	if q.From > q.To {
		return errors.New("start is after end")
	}
	if r.Range != "all" && r.Start == "" {
		q.Last, err = parseDuration("range", r.Range, 0)
	}
	return err
}

func parseDuration(name, text string, fallback time.Duration) (time.Duration, error) {
	if text == "" {
		return fallback, nil
	}
	d, err := model.ParseDuration(text)
	if err != nil || d <= 0 {
		return 0, fmt.Errorf("%s must be a duration such as 24h or 30d", name)
	}
	return time.Duration(d), nil
}

// maxSeconds is in the year 5138. A larger number is far more likely milliseconds.
const maxSeconds = 1e11

func parseTime(name, text string, fallback int64) (int64, error) {
	if text == "" {
		return fallback, nil
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err == nil && math.Abs(seconds) < maxSeconds {
		return int64(math.Round(seconds * 1000)), nil
	}
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04", time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UnixMilli(), nil
		}
	}
	return 0, fmt.Errorf("%s must be a date, a time such as 2026-01-31T12:00:00Z, or seconds since 1970", name)
}

// selectorText returns matchers in PromQL.
func selectorText(matchers []*labels.Matcher) string {
	var metric string
	var rest []string
	for _, m := range matchers {
		if metric == "" && m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual && metricSelector(m.Value) == m.Value {
			metric = m.Value
		} else {
			rest = append(rest, m.String())
		}
	}
	switch {
	case len(rest) == 0:
		return metric
	case metric != "" && strings.Contains(strings.Join(rest, ""), model.MetricNameLabel):
		// PromQL refuses a name both before and within the braces.
		return "{" + matcherText(model.MetricNameLabel, metric) + ", " + strings.Join(rest, ", ") + "}"
	}
	return metric + "{" + strings.Join(rest, ", ") + "}"
}
