package ui

import (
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
	Sampled   bool     `json:"sampled"`
	// Recent is the time of the bytes a day. The change a day is that from Previous to Compared. Each is nil if too little is stored.
	Recent   *CostPeriod `json:"recent"`
	Compared *CostPeriod `json:"compared"`
	Previous *CostPeriod `json:"previous"`
	Timeline []CostBar   `json:"timeline"`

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

// CostPeriod is a time.
type CostPeriod struct {
	Start float64 `json:"start"`
	End   float64 `json:"end"`
}

func periodOf(p cost.Period) CostPeriod { return CostPeriod{seconds(p.Min), seconds(p.Max)} }

// CostBar is the bytes of a part of the time.
type CostBar struct {
	CostPeriod
	Bytes       int64 `json:"bytes"`
	BytesPerDay int64 `json:"bytesPerDay"`
	// Rows has the part of Bytes that belongs to each of the first rows.
	Rows map[string]int64 `json:"rows"`
}

func timelineOf(report *cost.Report, rows []*cost.Row) []CostBar {
	bars := []CostBar{}
	for i, bar := range report.Bars {
		bars = append(bars, CostBar{periodOf(bar.Period), bar.Bytes, bar.PerDay(bar.Bytes), map[string]int64{}})
		for _, row := range rows {
			bars[i].Rows[row.Value] = row.Bars[i]
		}
	}
	return bars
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
		CountedAt: seconds(answer.Made.UnixMilli()), By: p.Query.By, Match: selectorText(p.Query.Matchers), Estimated: report.Estimated, Sampled: report.Sampled,
		Total: report.Total, BucketBytes: report.BucketBytes, HiddenBytes: report.HiddenBytes, UnreadBytes: report.UnreadBytes, LogBytes: logBytes,
		Values: report.Values, Rows: []CostRow{}, Others: report.Others,
		Labels: append([]cost.Label{}, report.Labels[:min(len(report.Labels), maxLabelRows)]...),
	}
	if report.From <= report.To {
		f.Start, f.End = new(seconds(report.From)), new(seconds(report.To))
	}
	if report.Recent.Days > 0 {
		f.Recent = new(periodOf(report.Recent))
	}
	if report.Compares() {
		f.Compared, f.Previous = new(periodOf(report.Compared)), new(periodOf(report.Previous))
	}
	ranked := cost.Ranked(report.Rows, cost.Orders[p.sort])
	f.Timeline = timelineOf(report, ranked[:min(len(ranked), cost.ChartedRows)])
	for i, row := range ranked {
		if i < p.limit {
			f.Rows = append(f.Rows, p.describe(row, record))
		} else {
			addFigures(&f.Others, &row.Figures)
		}
	}
	if p.Query.By == model.MetricNameLabel {
		f.Unread = p.unread(ranked, record, now)
	}
	return f
}

func addFigures(sum, f *cost.Figures) {
	sum.Bytes += f.Bytes
	sum.BytesPerDay += f.BytesPerDay
	sum.LaterBytes += f.LaterBytes
	sum.PreviousPerDay += f.PreviousPerDay
	sum.ChangePerDay += f.ChangePerDay
	sum.Series += f.Series
	sum.NewSeries += f.NewSeries
	sum.EndedSeries += f.EndedSeries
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

func (p *CostPlan) unread(ranked []*cost.Row, record *usage.Record, now time.Time) *Unread {
	begun, cutoff := record.Since(), now.Add(-p.unreadFor).UnixMilli()
	u := &Unread{Since: seconds(max(begun, cutoff)), RecordSince: seconds(begun), Rows: []CostRow{}}
	for _, row := range ranked {
		if use := record.Of(row.Value); row.Value == "" || use.Queries > 0 && use.Last > cutoff {
			continue
		}
		u.Metrics++
		u.Bytes += row.Bytes
		u.Series += row.Series
		if len(u.Rows) < p.limit {
			described := p.describe(row, record)
			described.Rules = rulesFor(p.matchersOf(row.Value), p.settings)
			u.Rows = append(u.Rows, described)
		}
	}
	return u
}
