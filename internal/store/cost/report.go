package cost

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// ChartedRows is how many of the leading rows, in each of the Orders, have Bars.
const ChartedRows = 7

// Orders has the figures that rows can be ranked by.
var Orders = map[string]func(*Figures) int64{
	"bytes":  func(f *Figures) int64 { return f.Bytes },
	"day":    func(f *Figures) int64 { return f.BytesPerDay },
	"growth": func(f *Figures) int64 { return f.ChangePerDay },
	"series": func(f *Figures) int64 { return f.Series },
	"new":    func(f *Figures) int64 { return f.NewSeries },
	"ended":  func(f *Figures) int64 { return f.EndedSeries },
}

// Ranked returns rows in falling order of a figure.
func Ranked(rows []Row, figure func(*Figures) int64) []*Row {
	ranked := make([]*Row, len(rows))
	for i := range rows {
		ranked[i] = &rows[i]
	}
	slices.SortFunc(ranked, func(a, b *Row) int {
		return cmp.Or(cmp.Compare(figure(&b.Figures), figure(&a.Figures)), cmp.Compare(b.Series, a.Series), cmp.Compare(a.Value, b.Value))
	})
	return ranked
}

func round(bytes float64) int64 { return int64(math.Round(bytes)) }

func (c *census) report() *Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := &c.window
	r := &Report{
		From: w.Min, To: w.Max, Labels: c.rankedLabels(), Warnings: c.warnings,
		Recent: w.periodOf(w.recent), Compared: w.periodOf(w.compared), Previous: w.periodOf(w.previous),
		BucketBytes: round(c.bucketBytes), HiddenBytes: round(c.hiddenBytes), UnreadBytes: round(c.unreadBytes),
		Estimated: c.series.halvings+c.values.halvings > 0, Sampled: c.sampled,
	}
	if c.overflowed {
		r.Warnings = append(r.Warnings, fmt.Sprintf("The label %s has more than %d values. Those met later are counted among the others, whatever they cost: "+
			"choose a shorter time or fewer series.", c.query.By, c.bounds.tallies))
	}
	for i, bar := range w.bars {
		r.Bars = append(r.Bars, Bar{w.periodOf(bar), round(c.bars[i])})
	}
	leads := c.leaders(r)
	total, others := tally{}, c.overflow
	var rows []*tally
	for i := range c.tallies {
		t := &c.tallies[i]
		if t.seen {
			r.Values++
		}
		if t.seen && leads[i] {
			rows = append(rows, t)
		} else {
			others.add(t)
		}
	}
	slices.SortFunc(rows, func(a, b *tally) int { return cmp.Compare(a.value, b.value) })
	// Each row gets what it adds to the rounded sum, so that the rows add up to the total.
	next := func(t *tally) Figures {
		before := total
		total.add(t)
		f := r.figuresOf(t)
		f.Bytes = round(total.bytes) - round(before.bytes)
		f.LaterBytes = min(f.LaterBytes, f.Bytes)
		return f
	}
	for _, t := range rows {
		r.Rows = append(r.Rows, Row{Value: t.value, Figures: next(t), Lifetime: t.lifetime.Within(w.Span)})
	}
	r.Others = next(&others)
	r.Total = r.figuresOf(&total)
	return r
}

func (r *Report) figuresOf(t *tally) Figures {
	f := Figures{
		Bytes: round(t.bytes), BytesPerDay: perDay(t.recentBytes, r.Recent.Days), LaterBytes: round(t.laterBytes), Series: t.series.all,
		NewSeries: max(t.series.all-t.series.atStart, 0), EndedSeries: max(t.series.all-t.series.atEnd, 0),
	}
	if r.Compares() {
		compared := t.laterBytes
		if r.Compared.Min == r.From {
			compared = t.bytes
		}
		f.PreviousPerDay = perDay(t.previousBytes, r.Previous.Days)
		f.ChangePerDay = perDay(compared, r.Compared.Days) - f.PreviousPerDay
	}
	return f
}

// Compares reports whether enough is stored to compare two periods.
func (r *Report) Compares() bool { return r.Compared.HasRate() && r.Previous.HasRate() }

// chart gives the leading rows their Bars. It returns their values, and whether it had the bars of all.
func (c *census) chart(r *Report) (values map[string]bool, whole bool) {
	values, whole = map[string]bool{}, true
	for _, figure := range Orders {
		for _, row := range Ranked(r.Rows, figure)[:min(len(r.Rows), ChartedRows)] {
			t, sum := &c.tallies[c.places[row.Value]], 0.0
			row.Bars = make([]int64, len(r.Bars))
			for i, bytes := range t.bars {
				row.Bars[i], sum = round(bytes), sum+bytes
			}
			values[row.Value], whole = true, whole && t.bytes-sum < 1
		}
	}
	return values, whole
}

// leaders marks the tallies that are among the highest by some figure.
func (c *census) leaders(r *Report) []bool {
	leads := make([]bool, len(c.tallies))
	if len(c.tallies) <= c.bounds.rows {
		return slices.Repeat([]bool{true}, len(leads))
	}
	values := make([]int64, len(c.tallies))
	for _, figure := range Orders {
		for i := range c.tallies {
			values[i] = math.MinInt64
			if c.tallies[i].seen {
				values[i] = figure(new(r.figuresOf(&c.tallies[i])))
			}
		}
		highest := slices.Sorted(slices.Values(values))[len(values)-c.bounds.rows:]
		ties := 0
		for ties < len(highest) && highest[ties] == highest[0] {
			ties++
		}
		for i, v := range values {
			switch {
			case v > highest[0]:
				leads[i] = true
			case v == highest[0] && ties > 0:
				leads[i] = true
				ties--
			}
		}
	}
	return leads
}

func (c *census) rankedLabels() (ranked []Label) {
	for name, values := range c.labels {
		if values.all > 0 {
			ranked = append(ranked, Label{name, values.all, max(values.all-values.atStart, 0)})
		}
	}
	slices.SortFunc(ranked, func(a, b Label) int { return cmp.Or(cmp.Compare(b.Values, a.Values), cmp.Compare(a.Name, b.Name)) })
	return slices.Clone(ranked[:min(len(ranked), maxLabels)])
}
