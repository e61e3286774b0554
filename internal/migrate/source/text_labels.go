package source

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
)

// maxSeriesText is the most that Prometheus's labels can hold of one value.
const maxSeriesText = 1<<24 - 1

var errLongSeries = errors.New("its labels are longer than 16 MiB")

// goEscape finds an escape that Go has, and neither text format.
var goEscape = regexp.MustCompile(`(^|[^\\])(\\\\)*\\[abfrtvxuU]`)

// parseLabels reads a series as Prometheus does in a scrape, unless promtool wrote it.
func (r *fileReader) parseLabels(text []byte) (labels.Labels, error) {
	if len(text) > maxSeriesText {
		return labels.EmptyLabels(), errLongSeries
	}
	if r.format == Dump || dumpedSeries.Match(text) || r.format == OpenMetrics && goEscape.Match(text) {
		if ls, ok := parseDumped(string(text)); ok {
			return ls, nil
		}
	}
	ls, err := parseScraped(text, r.text.family.Type)
	// `promtool tsdb dump-openmetrics` quotes no name. Invalid UTF-8 is refused later, and counted.
	if err != nil && (r.format == OpenMetrics || !utf8.Valid(text)) {
		if ls, ok := parseDumped(string(text)); ok {
			return ls, nil
		}
	}
	return ls, err
}

func parseScraped(text []byte, typ model.MetricType) (ls labels.Labels, _ error) {
	var document []byte
	// The type decides how le and quantile are spelled.
	if typ == model.MetricTypeHistogram || typ == model.MetricTypeSummary {
		document = fmt.Appendf(nil, "# TYPE family %s\n", typ)
	}
	p := textparse.NewPromParser(append(append(document, text...), " 0\n"...), nil, false)
	for {
		entry, err := p.Next()
		if err != nil {
			return ls, err
		}
		if entry == textparse.EntrySeries {
			p.Labels(&ls)
			return ls, nil
		}
	}
}

// parseDumped reads a series as promtool prints it, with Go's quotes and escapes.
func parseDumped(text string) (_ labels.Labels, ok bool) {
	metric, rest, hasLabels := strings.Cut(text, "{")
	var builder labels.ScratchBuilder
	if metric = strings.TrimSpace(metric); metric != "" {
		builder.Add(model.MetricNameLabel, metric)
	}
	for rest = escapeInvalid(rest); hasLabels && rest != "}"; {
		var name, value string
		name, rest, ok = cutName(rest)
		if ok {
			value, rest, ok = cutQuoted(rest)
		}
		if !ok || rest != "}" && !strings.HasPrefix(rest, ",") {
			return labels.EmptyLabels(), false
		}
		builder.Add(name, value)
		rest = strings.TrimSpace(strings.TrimPrefix(rest, ","))
	}
	builder.Sort()
	return builder.Labels(), hasLabels
}

// cutName takes a label's name and the equals sign after it.
func cutName(text string) (name, rest string, ok bool) {
	if name, rest, ok = cutQuoted(text); ok {
		rest, ok = strings.CutPrefix(rest, "=")
		return name, rest, ok
	}
	name, rest, ok = strings.Cut(text, "=")
	name = strings.TrimSpace(name)
	return name, rest, ok && name != "" && !strings.ContainsAny(name, `",!`)
}

func cutQuoted(text string) (value, rest string, ok bool) {
	text = strings.TrimSpace(text)
	quoted, err := strconv.QuotedPrefix(text)
	if err != nil {
		return "", "", false
	}
	value, err = strconv.Unquote(quoted)
	return value, strings.TrimSpace(text[len(quoted):]), err == nil
}

// escapeInvalid keeps the bytes that unquoting would replace.
func escapeInvalid(text string) string {
	var escaped strings.Builder
	for len(text) > 0 {
		c, size := utf8.DecodeRuneInString(text)
		if c == utf8.RuneError && size == 1 {
			fmt.Fprintf(&escaped, `\x%02x`, text[0])
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}
