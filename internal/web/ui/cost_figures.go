package ui

import (
	"cmp"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

const maxLabelRows = 100

// CostFigures is what the cost page shows, and the data of its JSON. docs/pages.md describes the fields.
type CostFigures struct {
	// Start and End are in seconds, as all times here. They are nil if nothing is stored in the time asked for.
	Start     *float64 `json:"start"`
	End       *float64 `json:"end"`
	CountedAt float64  `json:"countedAt"`
	By        string   `json:"by"`
	Match     string   `json:"match"`
	Estimated bool     `json:"estimated"`

	Total       cost.Figures `json:"total"`
	BucketBytes int64        `json:"bucketBytes"`
	HiddenBytes int64        `json:"hiddenBytes"`
	UnreadBytes int64        `json:"unreadableBytes"`
	LogBytes    int64        `json:"logBytes"`

	Values int          `json:"values"`
	Rows   []CostRow    `json:"rows"`
	Others cost.Figures `json:"others"`
	Labels []cost.Label `json:"labels"`
	// Unread is nil unless the rows are metrics.
	Unread *Unread `json:"unread,omitempty"`
}

// CostRow is the series with one value of the label.
type CostRow struct {
	cost.Row
	Selector string `json:"selector"`
	// Use is nil unless the row is a metric.
	*Use
	Rules *Rules `json:"rules,omitempty"`
}

// Use is how a metric has been queried. LastQueried is nil if it has not.
type Use struct {
	Queries     int64    `json:"queries"`
	LastQueried *float64 `json:"lastQueried"`
}

// Unread is the metrics that nobody has queried after Since.
type Unread struct {
	Since float64 `json:"since"`
	// RecordSince is when the record of queries begins.
	RecordSince float64   `json:"recordSince"`
	Metrics     int64     `json:"metrics"`
	Bytes       int64     `json:"bytes"`
	Series      int64     `json:"series"`
	Rows        []CostRow `json:"rows"`
}

func seconds(milliseconds int64) float64 { return float64(milliseconds) / 1000 }

// Figures puts a report and the record of queries together.
func (p *CostPlan) Figures(answer cost.Answer, record *usage.Record, logBytes int64, now time.Time) *CostFigures {
	report := answer.Report
	f := &CostFigures{
		CountedAt: seconds(answer.Made.UnixMilli()), By: p.Query.By, Match: selectorText(p.Query.Matchers), Estimated: report.Estimated,
		Total: report.Total, BucketBytes: report.BucketBytes, HiddenBytes: report.HiddenBytes, UnreadBytes: report.UnreadBytes, LogBytes: logBytes,
		Values: report.Values, Rows: []CostRow{}, Others: report.Others,
		Labels: append([]cost.Label{}, report.Labels[:min(len(report.Labels), maxLabelRows)]...),
	}
	if report.From <= report.To {
		f.Start, f.End = new(seconds(report.From)), new(seconds(report.To))
	}
	for i, row := range sortedBy(report.Rows, costOrders[p.sort]) {
		if i < p.limit {
			f.Rows = append(f.Rows, p.describe(row, record))
		} else {
			addFigures(&f.Others, &row.Figures)
		}
	}
	if p.Query.By == model.MetricNameLabel {
		f.Unread = p.unread(report, record, now)
	}
	return f
}

func addFigures(sum, f *cost.Figures) {
	sum.Bytes += f.Bytes
	sum.BytesPerDay += f.BytesPerDay
	sum.LaterBytes += f.LaterBytes
	sum.Series += f.Series
	sum.NewSeries += f.NewSeries
	sum.EndedSeries += f.EndedSeries
}

func sortedBy(rows []cost.Row, figure func(*cost.Figures) int64) []*cost.Row {
	sorted := make([]*cost.Row, len(rows))
	for i := range rows {
		sorted[i] = &rows[i]
	}
	slices.SortFunc(sorted, func(a, b *cost.Row) int {
		return cmp.Or(cmp.Compare(figure(&b.Figures), figure(&a.Figures)), cmp.Compare(b.Series, a.Series), cmp.Compare(a.Value, b.Value))
	})
	return sorted
}

// matchersOf returns the matchers of one row. Its value makes any others of that label needless.
func (p *CostPlan) matchersOf(value string) []*labels.Matcher {
	others := slices.DeleteFunc(slices.Clone(p.Query.Matchers), func(m *labels.Matcher) bool { return m.Name == p.Query.By })
	return append(others, &labels.Matcher{Type: labels.MatchEqual, Name: p.Query.By, Value: value})
}

func (p *CostPlan) describe(row *cost.Row, record *usage.Record) CostRow {
	described := CostRow{Row: *row, Selector: selectorText(p.matchersOf(row.Value))}
	if p.Query.By == model.MetricNameLabel {
		use := record.Of(row.Value)
		described.Use = &Use{Queries: use.Queries}
		if use.Queries > 0 {
			described.LastQueried = new(seconds(use.Last))
		}
	}
	return described
}

func (p *CostPlan) unread(report *cost.Report, record *usage.Record, now time.Time) *Unread {
	begun, cutoff := record.Since(), now.Add(-p.unreadFor).UnixMilli()
	u := &Unread{Since: seconds(max(begun, cutoff)), RecordSince: seconds(begun), Rows: []CostRow{}}
	for _, row := range sortedBy(report.Rows, costOrders["bytes"]) {
		if use := record.Of(row.Value); row.Value == "" || use.Queries > 0 && use.Last > cutoff {
			continue
		}
		u.Metrics++
		u.Bytes += row.Bytes
		u.Series += row.Series
		if len(u.Rows) < p.limit {
			described := p.describe(row, record)
			described.Rules = rulesFor(p.matchersOf(row.Value))
			u.Rows = append(u.Rows, described)
		}
	}
	return u
}
