package empty

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

const (
	second = int64(1000)
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
)

func formatTime(t int64) string     { return time.UnixMilli(t).UTC().Format(time.DateTime) + " UTC" }
func formatDuration(d int64) string { return model.Duration(milliseconds(d)).String() }
func formatValue(v float64) string  { return strconv.FormatFloat(v, 'g', 6, 64) }

// rounded takes the jitter out of a time between samples.
func rounded(d int64) int64 {
	for _, unit := range []int64{hour, minute, second} {
		if nearest := (d + unit/2) / unit * unit; max(nearest-d, d-nearest) <= d/20 {
			return nearest
		}
	}
	return d
}

func formatSelector(matchers []*labels.Matcher) string {
	selector := &parser.VectorSelector{LabelMatchers: matchers}
	for _, m := range matchers {
		if m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual && model.LegacyValidation.IsValidMetricName(m.Value) {
			selector.Name = m.Value
		}
	}
	return selector.String()
}

// labelText writes a label's name as PromQL takes it.
func labelText(name string) string {
	if model.LegacyValidation.IsValidLabelName(name) {
		return name
	}
	return strconv.Quote(name)
}

func quote(value string) string {
	const longest = 80
	if len(value) > longest {
		value = strings.ToValidUTF8(value[:longest], "") + "…"
	}
	return strconv.Quote(value)
}

// list writes the first few of some texts.
func list(texts []string, write func(string) string) string {
	const most = 6
	var written []string
	for _, text := range texts[:min(len(texts), most)] {
		written = append(written, write(text))
	}
	if len(texts) > most {
		written = append(written, fmt.Sprint(len(texts)-most, " more"))
	}
	last := len(written) - 1
	if last < 1 {
		return strings.Join(written, "")
	}
	return strings.Join(written[:last], ", ") + " and " + written[last]
}
