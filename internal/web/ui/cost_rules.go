package ui

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// Rules is three ways to make some series cost less, as YAML to paste.
type Rules struct {
	// Relabel goes into an entry of remote_write in prometheus.yml. It is ""
	// for matchers that no single rule can express.
	Relabel   string `json:"relabel"`
	Retention string `json:"retention"`
	Ageing    string `json:"ageing"`
	// These say where in its list each goes. The first rule that matches counts, so that is always the end.
	RetentionPlace string `json:"retentionPlace"`
	AgeingPlace    string `json:"ageingPlace"`
}

const suggestedAge = 30 * day

func rulesFor(matchers config.Selector, settings *config.Config) *Rules {
	var retention, ageing []earlierRule
	for _, rule := range settings.Retention.Rules {
		retention = append(retention, earlierRule{rule.Match, rule.Describe(), true})
	}
	for _, rule := range settings.Ageing {
		ageing = append(ageing, earlierRule{rule.Match, rule.Describe(), rule.Exact})
	}
	keep := suggestedAge
	if all := time.Duration(settings.Retention.Time); all > 0 && all <= keep {
		keep = cmp.Or((all / 2).Truncate(day), all/2) // or the rule would keep it longer
	}
	selector := quoteYAML(selectorText(matchers))
	return &Rules{
		Relabel:        relabelRule(matchers),
		Retention:      fmt.Sprintf("retention:\n  rules:\n%s    - match: %s\n      time: %s\n", placeholder("    ", retention), selector, model.Duration(keep)),
		Ageing:         fmt.Sprintf("ageing:\n%s  - match: %s\n    after: %s\n    precision: 1%%\n    resolution: 5m\n", placeholder("  ", ageing), selector, model.Duration(keep)),
		RetentionPlace: placeOf("retention.rules", matchers, retention),
		AgeingPlace:    placeOf("ageing", matchers, ageing),
	}
}

// earlierRule is one that the configuration has. A final one leaves none of its series to a later rule.
type earlierRule struct {
	match       config.Selector
	description string
	final       bool
}

// placeholder stands for the rules that there are, so that the place is copied with the rule.
func placeholder(indent string, earlier []earlierRule) string {
	if len(earlier) == 0 {
		return ""
	}
	return indent + "# After the rules that you have:\n"
}

func placeOf(list string, matchers config.Selector, earlier []earlierRule) string {
	const named = 3
	var winners []string
	for _, rule := range earlier {
		if rule.final && rule.match.Covers(matchers) {
			return fmt.Sprintf("It would have no effect at the end of %s, as a rule keeps %s. Change that rule if it is not meant for these series.", list, rule.description)
		}
		if rule.final && rule.match.MayOverlap(matchers) {
			winners = append(winners, rule.description)
		}
	}
	if len(winners) > named {
		winners = append(winners[:named], fmt.Sprint(len(winners)-named, " more"))
	}
	if len(winners) == 0 {
		return fmt.Sprintf("Add it at the end of %s in the adapter's configuration.", list)
	}
	return fmt.Sprintf("Add it at the end of %s, so that the rules before it still keep %s.", list, strings.Join(winners, ", "))
}

// relabelRule drops the series that meet all matchers, and no others.
func relabelRule(matchers []*labels.Matcher) string {
	var names, patterns []string
	for _, m := range matchers {
		switch {
		case m.Type == labels.MatchEqual:
			patterns = append(patterns, regexp.QuoteMeta(m.Value))
		case m.Type == labels.MatchRegexp && !strings.ContainsAny(m.Value, `^$\`):
			// An anchor would not hold in the middle of the joined values.
			patterns = append(patterns, "(?:"+m.Value+")")
		default:
			return ""
		}
		names = append(names, quoteYAML(m.Name))
	}
	return fmt.Sprintf("write_relabel_configs:\n  - source_labels: [%s]\n    regex: %s\n    action: drop\n",
		strings.Join(names, ", "), quoteYAML(strings.Join(patterns, ";")))
}

var plainYAML = regexp.MustCompile(`^\w*_\w*$|^(job|instance)$`)

func quoteYAML(text string) string {
	switch {
	case plainYAML.MatchString(text) && (text[0] < '0' || text[0] > '9'):
		return text
	case strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }):
		return strconv.Quote(text) // YAML has Go's escapes
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}
