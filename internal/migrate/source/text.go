package source

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

const (
	endLine = "# EOF"
	// unitBorder is the year 5138 in seconds, and 1973 in milliseconds.
	unitBorder = 1e11
	// maxMilliseconds is below any time since 1973 in microseconds.
	maxMilliseconds = 1e14
	// minSeconds is 1973 in seconds, and the second day of 1970 in milliseconds.
	minSeconds = 1e8
)

// textState is what the lines of text so far mean for the next.
type textState struct {
	family annex.Metadata
	// ended says that nothing has come since the line that ends OpenMetrics.
	ended bool
	// digits is the length of the last timestamp.
	digits int
}

var (
	descriptor  = regexp.MustCompile(`^#\s*(HELP|TYPE|UNIT)\s+("(?:[^"\\]|\\.)*"|\S+)(?:\s(.*))?$`)
	helpEscapes = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\"`, `"`)
	metricTypes = []model.MetricType{
		model.MetricTypeCounter, model.MetricTypeGauge, model.MetricTypeHistogram, model.MetricTypeGaugeHistogram,
		model.MetricTypeSummary, model.MetricTypeInfo, model.MetricTypeStateset,
	}
)

func (r *fileReader) takeComment(line []byte) error {
	if string(line) == endLine {
		if r.format == PrometheusText && r.options.Format == "" {
			return fmt.Errorf("%q ends OpenMetrics, but the timestamps are not in seconds, as OpenMetrics has them; if they are milliseconds, set --format=%s", endLine, PrometheusText)
		}
		r.text.ended = true // files that were joined have it more than once
		return nil
	}
	match := descriptor.FindStringSubmatch(strings.ToValidUTF8(string(line), "?"))
	if match == nil {
		return nil
	}
	r.text.ended = false
	name, rest := helpEscapes.Replace(strings.Trim(match[2], `"`)), strings.TrimSpace(match[3])
	if name != r.text.family.Family {
		r.endFamily()
		r.text.family = annex.Metadata{Family: name}
		r.text.family.Type = model.MetricTypeUnknown
	}
	switch match[1] {
	case "HELP":
		r.text.family.Help = helpEscapes.Replace(rest)
	case "UNIT":
		r.text.family.Unit = rest
	default:
		if slices.Contains(metricTypes, model.MetricType(rest)) {
			r.text.family.Type = model.MetricType(rest)
		}
	}
	return nil
}

func (r *fileReader) endFamily() {
	if m := r.text.family; m.Family != "" && (m.Type != model.MetricTypeUnknown || m.Help != "" || m.Unit != "") {
		r.sink.Describe(m)
	}
}

func (r *fileReader) takeSample(line []byte) error {
	r.text.ended, r.sawSample = false, true
	name, rest := cutSeries(line)
	valueText, rest := cutField(rest)
	timeText, rest := cutField(rest)
	if len(timeText) > 0 && timeText[0] == '#' { // which starts an exemplar
		timeText, rest = nil, nil
	}
	if r.format == "" {
		r.format = guessFormat(name, timeText)
	}
	series, err := r.seriesOf(name)
	if err != nil {
		return err
	}
	if bytes.HasPrefix(valueText, []byte("{")) {
		r.refuseHistogram(series, line)
		return nil
	}
	v, err := parseValue(valueText)
	if err != nil {
		return err
	}
	t, err := r.parseTime(timeText)
	if err != nil {
		return err
	}
	if extra, _ := cutField(rest); len(extra) > 0 && extra[0] != '#' {
		return fmt.Errorf("%.40q follows the timestamp", extra)
	}
	r.checkTime(t)
	r.gathering.add(series, t, v)
	if !r.gathering.isFull() {
		return nil
	}
	if err := r.gathering.flush(r.sink); err != nil {
		return sinkError{err}
	}
	return nil
}

// refuseHistogram counts a line of a dump, which rounds the bounds of a native histogram.
func (r *fileReader) refuseHistogram(s *Series, line []byte) {
	t, err := strconv.ParseInt(string(line[bytes.LastIndexAny(line, " \t")+1:]), 10, 64)
	if err != nil || r.options.overlaps(t, t) {
		r.sink.Refuse(s.Labels, fmt.Errorf("line %d: a native histogram cannot be read back from text: import Prometheus's directory or URL instead", r.lines.number))
	}
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func cutField(text []byte) (field, rest []byte) {
	from := 0
	for from < len(text) && isBlank(text[from]) {
		from++
	}
	to := from
	for to < len(text) && !isBlank(text[to]) {
		to++
	}
	return text[from:to], text[to:]
}

// cutSeries splits a line after its metric name and labels.
func cutSeries(line []byte) (series, rest []byte) {
	open := bytes.IndexByte(line, '{')
	// A brace after the value is an exemplar's, or a histogram's.
	if open < 0 || bytes.ContainsAny(bytes.TrimRight(line[:open], " \t"), " \t") {
		return cutField(line)
	}
	quoted := false
	for i := open; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == '}' && !quoted:
			return line[:i+1], line[i+1:]
		}
	}
	return line, nil
}

var dumpedSeries = regexp.MustCompile(`^\{(.*", )?__name__="`)

// guessFormat goes by the first sample with a timestamp. It cannot wait for the last line, and
// must not go by its absence: OpenMetrics that was cut short lacks it too.
func guessFormat(series, timestamp []byte) Format {
	if dumpedSeries.Match(series) {
		return Dump
	}
	if len(timestamp) == 0 {
		return ""
	}
	if t, err := strconv.ParseFloat(string(timestamp), 64); err == nil && math.Abs(t) >= unitBorder {
		return PrometheusText
	}
	return OpenMetrics
}

func (r *fileReader) seriesOf(text []byte) (*Series, error) {
	if known := r.gathering.byText[string(text)]; known != nil {
		return known, nil
	}
	ls, err := r.parseLabels(text)
	if err != nil {
		return nil, fmt.Errorf("%.100q is not a series such as up{job=\"node\"}: %w", text, err)
	}
	return r.gathering.begin(text, ls.WithoutEmpty()), nil
}

func parseValue(text []byte) (float64, error) {
	v, err := strconv.ParseFloat(serieskey.View(text), 64)
	switch {
	case err == nil && !bytes.ContainsAny(text, "xX_"):
		return v, nil
	case len(text) == 0:
		return 0, errors.New("the sample has no value")
	}
	return 0, fmt.Errorf("the value %.40q is not a number", text)
}

func (r *fileReader) parseTime(text []byte) (int64, error) {
	if len(text) == 0 {
		return r.defaultTime()
	}
	if r.format == OpenMetrics {
		// Prometheus's parser cuts the fraction off, which can lose a millisecond.
		seconds, err := parseValue(text)
		if err != nil || !(math.Abs(seconds) < unitBorder) {
			return 0, fmt.Errorf("the timestamp %.40s is not in seconds, as OpenMetrics has them", text)
		}
		return int64(math.Round(seconds * 1000)), nil
	}
	t, err := strconv.ParseInt(serieskey.View(text), 10, 64)
	guessed := r.format == PrometheusText && r.options.Format == ""
	if size := math.Abs(float64(t)); err != nil || size >= maxMilliseconds || guessed && size < unitBorder {
		return 0, fmt.Errorf("the timestamp %.40s is not in whole milliseconds, as those of this format are", text)
	}
	const digitsToday = 13
	if r.lines.unended && len(text) < digitsToday && len(text) != r.text.digits {
		return 0, fmt.Errorf("the timestamp %s lacks digits", text)
	}
	r.text.digits = len(text)
	return t, r.checkUnit(t)
}

func (r *fileReader) defaultTime() (int64, error) {
	if r.options.Timestamp == nil {
		return 0, errors.New("the sample has no timestamp: give the time of such lines with --timestamp")
	}
	if r.lines.unended {
		r.options.warnf("%s: line %d has neither a timestamp nor a line end, so it may be cut short", r.name, r.lines.number)
	}
	return *r.options.Timestamp, nil
}

// checkUnit stops at milliseconds that look like seconds, unless the format was named.
func (r *fileReader) checkUnit(t int64) error {
	if t < minSeconds || t >= unitBorder || r.warnedOfUnit {
		return nil
	}
	doubt := fmt.Sprintf("the timestamp %d is in %d, so it is likely in seconds and not in milliseconds", t, time.UnixMilli(t).UTC().Year())
	if r.options.Format == "" {
		return fmt.Errorf("%s; if it is right, set --format=%s", doubt, r.format)
	}
	r.warnedOfUnit = true
	r.options.warnf("%s: line %d: %s. It is stored all the same, and so are any others", r.name, r.lines.number, doubt)
	return nil
}
