package ui

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

// costChart is bytes a day, stacked by the first rows. Its places are in percent of the plot.
type costChart struct {
	Keys   []chartKey
	Bars   []chartBar
	Levels []chartLevel
	Ticks  []chartTick
	// Previous is the mean of the period before, or nil.
	Previous *chartLevel
	// Summary is for those who cannot see it.
	Summary string
}

type chartKey struct{ Class, Name, Link string }

type chartBar struct {
	X, Width, Title, Link string
	Pieces                []chartPiece
}

type chartPiece struct{ Class, Y, Height, Title string }

type chartLevel struct{ Y, Text string }

type chartTick struct{ X, Text string }

const (
	chartLevels = 4
	chartTicks  = 6
	otherRows   = "rest"
)

func ofPlot(part float64) string { return fmt.Sprintf("%.2f%%", 100*part) }

// Colour is the class of a row's piece of the chart, or "" if it has none.
func (v *costView) Colour(place int) string {
	if place >= cost.ChartedRows || v.Figures.Total.Bytes == 0 {
		return ""
	}
	return "row" + strconv.Itoa(place)
}

// Chart is nil while no bytes are in blocks.
func (v *costView) Chart() *costChart {
	report, rows := v.Answer.Report, v.Figures.Rows[:min(len(v.Figures.Rows), cost.ChartedRows)]
	var highest cost.Bar
	for _, bar := range report.Bars {
		if bar.PerDay(bar.Bytes) > highest.PerDay(highest.Bytes) {
			highest = bar
		}
	}
	if highest.Bytes == 0 {
		return nil
	}
	c := &costChart{Summary: fmt.Sprintf("Bytes a day. The most is %s, from %s UTC.", formatBytes(highest.PerDay(highest.Bytes)), formatTime(highest.Min))}
	top := c.addLevels(max(highest.PerDay(highest.Bytes), report.Total.PreviousPerDay))
	if previous := report.Total.PreviousPerDay; previous > 0 {
		period := "first half"
		if report.Compared.Min == report.From {
			period = formatDaysCovered(report.Previous) + " before"
		}
		c.Previous = &chartLevel{ofPlot(1 - float64(previous)/top), "mean of the " + period + ": " + formatBytes(previous)}
	}
	for i, row := range rows {
		c.Keys = append(c.Keys, chartKey{v.Colour(i), row.Value, v.DrillLink(row)})
	}
	if v.Figures.Values > len(rows) {
		c.Keys = append(c.Keys, chartKey{Class: otherRows, Name: formatCount(int64(v.Figures.Values-len(rows))) + " others"})
	}
	width, tickEvery := 1/float64(len(report.Bars)), (len(report.Bars)+chartTicks-1)/chartTicks
	for i, bar := range report.Bars {
		x := float64(i) * width
		if i%tickEvery == tickEvery/2 {
			c.Ticks = append(c.Ticks, chartTick{ofPlot(x + width/2), time.UnixMilli(bar.Min).UTC().Format(tickLayout(report))})
		}
		if bar.PerDay(bar.Bytes) > 0 {
			drawn := v.stack(i, rows, top)
			drawn.X, drawn.Width = ofPlot(x+0.08*width), ofPlot(0.84*width)
			c.Bars = append(c.Bars, drawn)
		}
	}
	return c
}

// addLevels returns the top of the scale. Levels are powers of two apart, which are round numbers of KiB and MiB.
func (c *costChart) addLevels(highest int64) float64 {
	step := max(math.Exp2(math.Ceil(math.Log2(float64(highest)/(chartLevels+1)))), 1)
	top := step * math.Ceil(float64(highest)/step)
	for level := 0.0; level <= top; level += step {
		c.Levels = append(c.Levels, chartLevel{ofPlot(1 - level/top), formatBytes(int64(level))})
	}
	return top
}

func tickLayout(report *cost.Report) string {
	switch length := float64(report.To) - float64(report.From); {
	case length <= float64(day.Milliseconds()):
		return "15:04"
	case length < float64(3*day.Milliseconds()):
		return "Jan 2 15:04"
	case length < float64(365*day.Milliseconds()):
		return "Jan 2"
	}
	return "Jan 2006"
}

// stack returns one bar, which leads to the report of its time.
func (v *costView) stack(i int, rows []CostRow, top float64) chartBar {
	bar := v.Answer.Report.Bars[i]
	stamp := func(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339Nano) }
	drawn := chartBar{
		Title: fmt.Sprintf("%s UTC: %s a day in all", formatTimes(bar.Span), formatBytes(bar.PerDay(bar.Bytes))),
		Link:  v.with(func(r *CostRequest) { r.Range, r.Start, r.End = "", stamp(bar.Min), stamp(bar.Max) }),
	}
	var below int64
	add := func(class, name string, bytes int64) {
		if bytes > 0 {
			below += bytes
			title := fmt.Sprintf("%.200s: %s a day\n%s", name, formatBytes(bar.PerDay(bytes)), drawn.Title)
			drawn.Pieces = append(drawn.Pieces, chartPiece{class, ofPlot(1 - float64(bar.PerDay(below))/top), ofPlot(float64(bar.PerDay(bytes)) / top), title})
		}
	}
	for place, row := range rows {
		add(v.Colour(place), cmp.Or(row.Value, "none"), row.Bars[i])
	}
	if v.Figures.Values > len(rows) {
		add(otherRows, "others", bar.Bytes-below)
	}
	return drawn
}
