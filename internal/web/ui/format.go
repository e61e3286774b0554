package ui

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

const day = 24 * time.Hour

var promQL = parser.NewParser(parser.Options{})

func formatBytes(n int64) string { return units.Bytes(n).String() }
func formatCount(n int64) string { return units.Count(n).String() }
func formatTime(t int64) string  { return time.UnixMilli(t).UTC().Format("2006-01-02 15:04") }

// formatSpan rounds a duration to one unit.
func formatSpan(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", max(d, 0)/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d h", d/time.Hour)
	}
	return formatCount(int64(d/day)) + " days"
}

func formatAgo(then, now time.Time) string {
	if now.Sub(then) < 2*time.Second {
		return "just now"
	}
	return formatSpan(now.Sub(then)) + " ago"
}

// percent returns the length of a bar.
func percent(part, whole int64) string {
	return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(max(whole, 1)))
}

// breakable cuts a name after each separator, where a narrow screen may wrap it.
func breakable(name string) (parts []string) {
	for name != "" {
		end := strings.IndexAny(name, "_:/") + 1
		if end == 0 {
			end = len(name)
		}
		parts, name = append(parts, name[:end]), name[end:]
	}
	return parts
}

// matcherText returns a matcher in PromQL.
func matcherText(name, value string) string {
	if !model.LegacyValidation.IsValidLabelName(name) {
		name = strconv.Quote(name)
	}
	return name + "=" + strconv.Quote(value)
}

// graphLink returns the address of a graph of a selector.
func graphLink(selector string) string { return "query?" + url.Values{"expr": {selector}}.Encode() }

// metricSelector returns the plainest selector of a metric. Names such as "nan" or "a.b" need braces.
func metricSelector(name string) string {
	if model.LegacyValidation.IsValidMetricName(name) {
		expr, err := promQL.ParseExpr(name)
		if _, ok := expr.(*parser.VectorSelector); ok && err == nil {
			return name
		}
	}
	return "{" + matcherText(model.MetricNameLabel, name) + "}"
}
