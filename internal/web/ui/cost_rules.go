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
	// These say where in its list each goes. The first rule that matches counts, so that is after all that protect series.
	RetentionPlace string `json:"retentionPlace"`
	AgeingPlace    string `json:"ageingPlace"`
}

const suggestedAge = 30 * day

func rulesFor(matchers config.Selector, settings *config.Config) *Rules {
	age := suggestedAge
	if all := time.Duration(settings.Retention.Time); all > 0 && all <= age {
		age = cmp.Or((all / 2).Truncate(day), all/2) // or the rule would keep it longer
	}
	retention, ageing := retentionPlace(matchers, settings.Retention.Rules), ageingPlace(matchers, settings.Ageing, age)
	selector := quoteYAML(selectorText(matchers))
	return &Rules{
		Relabel:        relabelRule(matchers),
		Retention:      fmt.Sprintf("retention:\n  rules:\n%s    - match: %s\n      time: %s\n", retention.comment("    "), selector, model.Duration(age)),
		Ageing:         fmt.Sprintf("ageing:\n%s  - match: %s\n    after: %s\n    precision: 1%%\n    resolution: 5m\n", ageing.comment("  "), selector, model.Duration(age)),
		RetentionPlace: retention.String(), AgeingPlace: ageing.String(),
	}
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
