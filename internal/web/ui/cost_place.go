package ui

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// place is where in its list a suggested rule goes. Other rules are given by their descriptions.
type place struct {
	list string
	// after counts the rules before it, and before is the next one, if there is any.
	after  int
	before string
	// kept are the earlier rules that keep some of its series from it, and keepsAll one that keeps them all.
	kept     []string
	keepsAll string
	// preempted are rules that are due later, so that they cannot keep their series from it in any order.
	preempted []string
}

func (p *place) comesAfter(rule, suggested config.Selector, description string) {
	if p.keepsAll == "" && rule.Covers(suggested) {
		p.keepsAll = description
	} else if rule.MayOverlap(suggested) {
		p.kept = append(p.kept, description)
	}
}

func retentionPlace(suggested config.Selector, rules []config.RetentionRule) *place {
	p := &place{list: "retention.rules", after: len(rules)}
	for _, rule := range rules {
		p.comesAfter(rule.Match, suggested, rule.Describe())
	}
	return p
}

func ageingPlace(suggested config.Selector, rules config.Ageing, age time.Duration) *place {
	p := &place{list: "ageing", after: len(rules)}
	// Rules for all series at the end of the list protect none, and would overrule it.
	for i, rule := range slices.Backward(rules) {
		if len(rule.Match) > 0 {
			break
		}
		if time.Duration(*rule.After) <= age {
			p.after, p.before = i, rule.Describe()
		}
	}
	for _, rule := range rules {
		if rule.Exact {
			p.comesAfter(rule.Match, suggested, rule.Describe())
		} else if len(rule.Match) > 0 && time.Duration(*rule.After) > age && rule.Match.MayOverlap(suggested) {
			p.preempted = append(p.preempted, rule.Describe())
		}
	}
	return p
}

// comment is a line of YAML, so that the place is copied with the rule.
func (p *place) comment(indent string) string {
	switch {
	case p.before != "":
		return indent + "# After your rules with a match, and before those without:\n"
	case p.after > 0:
		return indent + "# After the rules that you have:\n"
	}
	return ""
}

func (p *place) String() string {
	if p.keepsAll != "" {
		return fmt.Sprintf("It would have no effect at the end of %s, as a rule keeps %s. Change that rule if it is not meant for these series.", p.list, p.keepsAll)
	}
	text := "Add it at the end of " + p.list
	if p.before != "" {
		text = fmt.Sprintf("Add it to %s just before the rule for %s", p.list, p.before)
	}
	if len(p.kept) > 0 {
		text += ", so that the rules before it still keep " + someOf(p.kept) + "."
	} else {
		text += " in the adapter's configuration."
	}
	if len(p.preempted) > 0 {
		text += " It is due sooner than the rule for " + someOf(p.preempted) + ", in any order: leave those series out of its match to spare them."
	}
	return text
}

func someOf(descriptions []string) string {
	const named = 3
	if more := len(descriptions) - named; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(descriptions[:named], ", "), more)
	}
	return strings.Join(descriptions, ", ")
}
