package ui

import (
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

var costTemplate = parsePage("cost")

// youngRecord is the age below which "nobody reads it" comes with a warning.
const youngRecord = 7 * day

// Cost is what the cost page is made from.
type Cost struct {
	Request CostRequest
	Now     time.Time
	// Problem is shown in place of figures, with the HTTP status Code.
	Problem string
	Code    int

	Plan   *CostPlan
	Answer cost.Answer
	// Figures is nil while the first report is being counted.
	Figures *CostFigures
}

type costView struct {
	frame
	*Cost
}

// link is an entry of a row of choices.
type link struct {
	Text, Href string
	Current    bool
}

// Serve writes the page.
func (c *Cost) Serve(w http.ResponseWriter) {
	if c.Answer.Counting && c.Figures == nil {
		w.Header().Set("Refresh", "1")
	}
	render(w, max(c.Code, http.StatusOK), costTemplate, &costView{frame{"cost", "Cost"}, c})
}

func (v *costView) with(change func(*CostRequest)) string {
	r := v.Request
	change(&r)
	return r.link()
}

// The rest is for the template.

func (v *costView) JSONLink() string { return "api/v1/" + v.Request.link() }
func (v *costView) ByMetric() bool   { return v.Figures.By == model.MetricNameLabel }

func (v *costView) Ranges() (links []link) {
	r := v.Request
	for _, name := range []string{"1h", "1d", "7d", "30d", "1y", "all"} {
		current := r.Start == "" && (r.Range == name || r.Range == "" && r.End == "" && name == "all")
		href := v.with(func(r *CostRequest) { r.Range, r.Start, r.End = name, "", "" })
		if name == "all" {
			name = "All"
		}
		links = append(links, link{name, href, current})
	}
	return links
}

// TimeField returns a time parameter as an input of type datetime-local takes it.
func (v *costView) TimeField(name string) string {
	switch {
	case v.Plan == nil:
	case name == "start" && v.Request.Start != "":
		return time.UnixMilli(v.Plan.Query.From).UTC().Format("2006-01-02T15:04")
	case name == "end" && v.Request.End != "":
		return time.UnixMilli(v.Plan.Query.To).UTC().Format("2006-01-02T15:04")
	}
	return ""
}

// Trail is the way back from a drill-down.
func (v *costView) Trail() []link {
	matchers := v.Plan.Query.Matchers
	links := []link{{"All series", v.with(func(r *CostRequest) { r.Match, r.By = "", "" }), len(matchers) == 0}}
	for i, m := range matchers {
		href := v.with(func(r *CostRequest) { r.Match, r.By = selectorText(matchers[:i+1]), v.nextLabel(matchers[:i+1]) })
		links = append(links, link{selectorText([]*labels.Matcher{m}), href, i == len(matchers)-1})
	}
	return links
}

// usualLabels are offered first, where series have them.
var usualLabels = []string{model.MetricNameLabel, "job", "namespace", "cluster", "instance"}

func (v *costView) Groupings() (links []link) {
	names := slices.DeleteFunc(slices.Clone(usualLabels), func(name string) bool {
		return !slices.ContainsFunc(v.Figures.Labels, func(l cost.Label) bool { return l.Name == name })
	})
	if !slices.Contains(names, v.Figures.By) {
		names = append(names, v.Figures.By)
	}
	for _, name := range names {
		links = append(links, link{labelTitle(name), v.ByLink(name), name == v.Figures.By})
	}
	return links
}

func labelTitle(name string) string {
	if name == model.MetricNameLabel {
		return "metric"
	}
	return name
}

func (v *costView) ByTitle() string { return labelTitle(v.Figures.By) }

func (v *costView) ByLink(name string) string { return v.with(func(r *CostRequest) { r.By = name }) }

// nextLabel picks what to group by after a drill-down: one that is not fixed yet, and varies.
func (v *costView) nextLabel(matchers []*labels.Matcher) string {
	open := slices.DeleteFunc(slices.Clone(v.Figures.Labels), func(l cost.Label) bool {
		return l.Values < 2 || slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return m.Name == l.Name && m.Type == labels.MatchEqual })
	})
	for _, name := range usualLabels {
		if slices.ContainsFunc(open, func(l cost.Label) bool { return l.Name == name }) {
			return name
		}
	}
	if len(open) > 0 {
		return open[0].Name
	}
	return ""
}

func (v *costView) DrillLink(row CostRow) string {
	return v.with(func(r *CostRequest) {
		r.Match, r.By, r.Limit = row.Selector, v.nextLabel(v.Plan.matchersOf(row.Value)), ""
	})
}

// drawnSeries is the most series of one metric that a row's graph draws. Of more, it draws their number.
const drawnSeries = 100

// GraphLink keeps the time that was chosen, or else takes that of the row's series. The graph does not count as reading them.
func (v *costView) GraphLink(row CostRow) string {
	matchers := v.Plan.matchersOf(row.Value)
	isOneMetric := slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual })
	if !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches("") }) {
		matchers = append(matchers, labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+")) // PromQL needs one such
	}
	expr := selectorText(append(matchers, usage.Ignore))
	if !isOneMetric || row.Series > drawnSeries {
		expr = "count(" + expr + ")"
	}
	times, least := row.Lifetime, time.Hour
	if r := v.Request; r.Start != "" || r.End != "" || v.Plan.Query.Last > 0 {
		times, least = timespan.Of(v.Answer.Report.From, v.Answer.Report.To), time.Second
	}
	length := time.Duration(min(times.Length(), 100*365*float64(day.Milliseconds()))) * time.Millisecond
	return graphLink(expr) + "&" + url.Values{
		"end":   {time.UnixMilli(times.Max).Add(time.Second - time.Millisecond).UTC().Format(time.RFC3339)},
		"range": {model.Duration(max(length.Round(time.Second), least)).String()},
	}.Encode()
}

// SortedBy names the order of the rows.
func (v *costView) SortedBy() string {
	return map[string]string{
		"bytes": "bytes", "day": "bytes a day", "growth": "change", "series": "series", "new": "new series", "ended": "ended series",
	}[v.Plan.sort]
}

// SortFigure is the figure that the rows are sorted by, or "" if that is their bytes or their series.
func (v *costView) SortFigure(f cost.Figures) string {
	switch figure := cost.Orders[v.Plan.sort](&f); v.Plan.sort {
	case "day":
		return formatBytes(figure) + " a day"
	case "growth":
		return v.Change(f) + " a day"
	case "new", "ended":
		return formatCount(figure) + " " + v.Plan.sort
	}
	return ""
}

// Column returns the heading of a column that the rows can be sorted by.
func (v *costView) Column(text, sort string) link {
	return link{text, v.with(func(r *CostRequest) { r.Sort = sort }), v.Plan.sort == sort}
}

// MoreLink is "" if there are no more rows to be had.
func (v *costView) MoreLink() string {
	if v.Plan.limit == maxCostRows {
		return ""
	}
	return v.with(func(r *CostRequest) { r.Limit = strconv.Itoa(min(5*v.Plan.limit, maxCostRows)) })
}

func (v *costView) OtherValues() int64 { return int64(v.Figures.Values - len(v.Figures.Rows)) }

// Bar compares a row with the first, by the figure that they are sorted by.
func (v *costView) Bar(row CostRow) string {
	figure := cost.Orders[v.Plan.sort]
	if v.Plan.sort == "bytes" && v.Figures.Total.Bytes == 0 {
		figure = cost.Orders["series"]
	}
	return percent(max(figure(&row.Figures), 0), figure(&v.Figures.Rows[0].Figures))
}

func (v *costView) Share(bytes int64) string {
	return fmt.Sprintf("%.1f%%", 100*float64(bytes)/float64(max(v.Figures.Total.Bytes, 1)))
}

func (v *costView) GrowthNote() string { return growthNote(v.Answer.Report) }

// Comparison says what the trend is against.
func (v *costView) Comparison() string {
	r := v.Answer.Report
	if r.Compared.Min == r.From {
		return "against the " + formatDaysCovered(r.Previous) + " before"
	}
	return "second half against the first"
}

// Change is by how many bytes a day some series have grown faster.
func (v *costView) Change(f cost.Figures) string {
	switch {
	case !v.Answer.Report.Compares():
		return "–"
	case f.ChangePerDay == 0:
		return formatBytes(0)
	case f.ChangePerDay < 0:
		return "−" + formatBytes(-f.ChangePerDay)
	}
	return "+" + formatBytes(f.ChangePerDay)
}

// Trend is the change as a share.
func (*costView) Trend(f cost.Figures) string {
	switch change := math.Round(100 * float64(f.ChangePerDay) / float64(f.PreviousPerDay)); {
	case f.PreviousPerDay == 0 && f.ChangePerDay == 0:
		return "–"
	case f.PreviousPerDay == 0:
		return "new"
	case change == 0:
		return "0%"
	case change > 900:
		return fmt.Sprintf("×%.0f", change/100+1)
	default:
		return strings.Replace(fmt.Sprintf("%+.0f%%", change), "-", "−", 1)
	}
}

func milliseconds(seconds float64) int64 { return int64(math.Round(seconds * 1000)) }

func (*costView) At(seconds float64) string { return formatTime(milliseconds(seconds)) }

func (v *costView) Ago(seconds float64) string {
	return formatAgo(time.UnixMilli(milliseconds(seconds)), v.Now)
}

// RecordAge is "" once the record of queries is old enough to go by.
func (v *costView) RecordAge() string {
	if age := v.Now.Sub(time.UnixMilli(milliseconds(v.Figures.Unread.RecordSince))); age < youngRecord {
		return formatSpan(age)
	}
	return ""
}

func (v *costView) labelRows(figure func(cost.Label) int64) (rows []barRow) {
	for _, l := range v.Answer.Report.Labels {
		rows = append(rows, barRow{Name: l.Name, Link: v.ByLink(l.Name), size: figure(l)})
	}
	return ranked(rows, formatCount)
}

func (v *costView) Cardinality() []barRow {
	return v.labelRows(func(l cost.Label) int64 { return l.Values })
}

func (v *costView) Churn() []barRow {
	return v.labelRows(func(l cost.Label) int64 { return l.NewValues })
}
