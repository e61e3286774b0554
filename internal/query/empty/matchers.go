package empty

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// maxCandidates bounds the names or values that a typo is compared with.
const maxCandidates = 50_000

// explainUnknown is for a selector that no stored series meets, at any time.
func (in *inquiry) explainUnknown(r reading) error {
	// Series that are gone from the disk are known only by what the selector says of them.
	known := map[string]string{}
	for _, m := range r.matchers {
		if m.Type == labels.MatchEqual {
			known[m.Name] = m.Value
		}
	}
	defer in.reportRemoval(r, []store.Example{{Labels: labels.FromMap(known), Times: allTime}}, r.span(), nil)

	if stats := in.Store.Stats(); stats.MinTime > stats.MaxTime {
		in.report(r.part, NothingStored, nil, "Nothing is stored.")
		return nil
	}
	// The name comes first, and then the matchers that need their label.
	rank := func(m *labels.Matcher) int {
		switch {
		case m.Name == model.MetricNameLabel:
			return 0
		case !m.Matches(""):
			return 1
		}
		return 2
	}
	matchers := slices.SortedStableFunc(slices.Values(r.matchers), func(a, b *labels.Matcher) int { return rank(a) - rank(b) })
	met := 0
	for ; met < len(matchers)-1; met++ {
		examples, err := in.Store.Books().Examples(in.ctx, matchers[:met+1], allTime, 1)
		if err != nil {
			return err
		}
		if len(examples) == 0 {
			break
		}
	}
	return in.explainMatcher(r, matchers[:met], matchers[met])
}

// explainMatcher is for a matcher that leaves none of the series that meet some others.
func (in *inquiry) explainMatcher(r reading, met []*labels.Matcher, m *labels.Matcher) error {
	values, err := in.lookUp(r, func(q storage.Querier, hints *storage.LabelHints) (values []string, err error) {
		values, _, err = q.LabelValues(in.ctx, m.Name, hints, met...)
		return values, err
	})
	if err != nil {
		return err
	}
	series := "series"
	if len(met) > 0 {
		series += " of " + formatSelector(met)
	}
	if len(values) == 0 && m.Name != model.MetricNameLabel {
		return in.explainLabel(r, met, m, series)
	}
	cause, message := UnknownValue, fmt.Sprintf("No %s has %s. The values of %s there are %s.", series, m, labelText(m.Name), list(values, quote))
	if m.Name == model.MetricNameLabel && len(met) == 0 {
		cause, message = UnknownMetric, fmt.Sprintf("No stored metric has a name that matches %s.", quote(m.Value))
		if m.Type == labels.MatchEqual {
			message = fmt.Sprintf("No metric named %s is stored.", m.Value)
		}
	}
	var fix *Fix
	if meant, hint := likelyMeant(m, values); meant != nil {
		message += " " + hint
		fix = in.tryMatcher(r, m, meant)
	}
	in.report(r.part, cause, fix, "%s", message)
	return nil
}

func (in *inquiry) explainLabel(r reading, met []*labels.Matcher, m *labels.Matcher, series string) error {
	names, err := in.lookUp(r, func(q storage.Querier, hints *storage.LabelHints) (names []string, err error) {
		names, _, err = q.LabelNames(in.ctx, hints, met...)
		return slices.DeleteFunc(names, func(name string) bool { return name == model.MetricNameLabel }), err
	})
	if err != nil {
		return err
	}
	message := fmt.Sprintf("No %s has the label %s.", series, labelText(m.Name))
	var meant *labels.Matcher
	if why, expected := in.NotStored[m.Name]; expected {
		message += " " + why
	} else if name := mostSimilar(m.Name, names); name != "" {
		message += fmt.Sprintf(" Did you mean %s?", labelText(name))
		meant = labels.MustNewMatcher(m.Type, name, m.Value) // the value has been compiled before
	} else if len(names) > 0 {
		message += fmt.Sprintf(" The labels there are %s.", list(names, labelText))
	}
	in.report(r.part, UnknownLabel, in.tryMatcher(r, m, meant), "%s", message)
	return nil
}

// lookUp asks for the time that is read, and for all time if that has nothing.
func (in *inquiry) lookUp(r reading, ask func(storage.Querier, *storage.LabelHints) ([]string, error)) (found []string, _ error) {
	for _, within := range []timespan.Span{r.span(), allTime} {
		q, err := in.Store.Querier(within.Min, within.Max)
		if err != nil {
			return nil, err
		}
		found, err = ask(q, &storage.LabelHints{Limit: maxCandidates})
		_ = q.Close() // it was only read
		if err != nil || len(found) > 0 {
			return found, err
		}
	}
	return nil, nil
}

// likelyMeant returns a matcher that one of the values meets, and a sentence on the difference. It may find none.
func likelyMeant(m *labels.Matcher, values []string) (*labels.Matcher, string) {
	asPattern := func(pattern string) *labels.Matcher {
		if other, err := labels.NewMatcher(labels.MatchRegexp, m.Name, pattern); err == nil && slices.ContainsFunc(values, other.Matches) {
			return other
		}
		return nil
	}
	if len(m.Value) > maxCompared || m.Type != labels.MatchEqual && m.Type != labels.MatchRegexp {
		return nil, ""
	}
	isPlain := regexp.QuoteMeta(m.Value) == m.Value
	// Repeat counts and Unicode classes can be costly to compile, and the request was not charged for that.
	if m.Type == labels.MatchEqual && !isPlain && !strings.ContainsAny(m.Value, `{\`) {
		if other := asPattern(m.Value); other != nil {
			return other, "A regular expression needs =~ in place of =."
		}
	}
	if m.Type == labels.MatchRegexp {
		part := m.Value
		if strings.Contains(part, "|") {
			part = "(" + part + ")"
		}
		for _, pattern := range []string{part + ".*", ".*" + part + ".*"} {
			if other := asPattern(pattern); other != nil {
				return other, "A regular expression must match the whole value."
			}
		}
	}
	if value := mostSimilar(m.Value, values); value != "" {
		return labels.MustNewMatcher(labels.MatchEqual, m.Name, value), fmt.Sprintf("Did you mean %s?", quote(value))
	}
	return nil, ""
}

// tryMatcher puts another matcher in the place of one, or takes that out.
func (in *inquiry) tryMatcher(r reading, old, meant *labels.Matcher) *Fix {
	matchers, label := slices.Clone(r.matchers), "Leave out "+old.String()
	if at := slices.Index(matchers, old); meant == nil {
		matchers = slices.Delete(matchers, at, at+1)
	} else {
		matchers[at], label = meant, "Use "+meant.String()
		if meant.Name == model.MetricNameLabel && meant.Type == labels.MatchEqual {
			label = "Use " + meant.Value
		}
	}
	// The range, the offset and the @ stay as they were typed.
	from, _ := in.placeOf(r.part)
	return in.try(r.part, edit{from, from + matchersLength(in.textOf(r.part)), formatSelector(matchers)}, r.asked, label)
}

// matchersLength returns the bytes of the name and the braces with which a selector begins.
func matchersLength(selector string) (length int) {
	lexer := parser.Lex(selector)
	for item, inBraces := new(parser.Item), false; ; {
		lexer.NextItem(item)
		inBraces = inBraces || item.Typ == parser.LEFT_BRACE
		if item.Typ == parser.EOF || item.Typ == parser.ERROR || !inBraces && length > 0 {
			return length
		}
		length = int(item.Pos) + len(item.Val)
		if item.Typ == parser.RIGHT_BRACE {
			return length
		}
	}
}
