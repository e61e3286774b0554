package config

import (
	"fmt"

	"github.com/prometheus/common/model"
)

// Of retention and of ageing, the first rule that matches counts. So a rule that
// is put at the top can take from the series that a later one is there to protect.

// Outlasts reports whether d is a longer retention than other. Zero is for ever.
func (d Duration) Outlasts(other Duration) bool { return other != 0 && (d == 0 || d > other) }

// Describe returns the rule in a few words.
func (r RetentionRule) Describe() string {
	if *r.Time == 0 {
		return r.Match.Text() + " for ever"
	}
	return fmt.Sprintf("%s for %s", r.Match.Text(), model.Duration(*r.Time))
}

// Describe returns the rule in a few words.
func (r *AgeingRule) Describe() string {
	if r.Exact {
		return r.Match.Text() + " exact"
	}
	return fmt.Sprintf("%s after %s", r.Match.Text(), model.Duration(*r.After))
}

// checkOrder needs rules that are valid.
func (r *Retention) checkOrder(d *decoder) {
	for i, rule := range r.Rules {
		key := fmt.Sprintf("retention.rules[%d]", i)
		for j, earlier := range r.Rules[:i] {
			const names = "(%s) %s by retention.rules[%d] (%s), "
			// Naming a part of a rule's series before it is how an exception is written.
			isException := rule.Match.Covers(earlier.Match) && *rule.Time != 0 && !rule.Time.Outlasts(r.Time)
			switch {
			case earlier.Match.Covers(rule.Match) && *earlier.Time != *rule.Time:
				d.warnf(key, names+"which matches all its series: put it before that rule", rule.Describe(), "is overruled", j, earlier.Describe())
			case rule.Time.Outlasts(*earlier.Time) && earlier.Match.MayOverlap(rule.Match) && !isException:
				d.warnf(key, names+"which deletes the series that match both sooner: "+orderAdvice, rule.Describe(), "can be overruled", j, earlier.Describe())
			}
		}
	}
}

const orderAdvice = "put it before that rule, or change a selector so that no series matches both"

// checkOrder needs rules that are valid.
func (a Ageing) checkOrder(d *decoder) {
	for i := range a {
		rule, key := &a[i], fmt.Sprintf("ageing[%d]", i)
		for j := range a[:i] {
			const names = "(%s) %s by ageing[%d] (%s), "
			switch earlier := &a[j]; {
			case earlier.Match.Covers(rule.Match) && earlier.displaces(rule):
				d.warnf(key, names+"which matches all its series and is due no later: put it before that rule", rule.Describe(), "is overruled", j, earlier.Describe())
			case earlier.Match.MayOverlap(rule.Match) && earlier.displaces(rule) && earlier.takesMoreThan(rule) && !earlier.isExceptionTo(rule):
				d.warnf(key, names+"which takes more detail from the series that match both, for good: "+orderAdvice, rule.Describe(), "can be overruled", j, earlier.Describe())
			}
		}
	}
}

// displaces reports whether r counts in place of a later rule, for a series that matches both.
func (r *AgeingRule) displaces(later *AgeingRule) bool {
	if r.Exact || later.Exact {
		return r.Exact != later.Exact
	}
	sameKind := r.Precision != 0 && later.Precision != 0 || r.Resolution != 0 && later.Resolution != 0
	return sameKind && *r.After <= *later.After
}

func (r *AgeingRule) takesMoreThan(other *AgeingRule) bool {
	return other.Exact || other.Precision != 0 && r.Precision > other.Precision || other.Resolution != 0 && r.Resolution > other.Resolution
}

// isExceptionTo reports whether r names a part of the series of a later rule that ages them too.
func (r *AgeingRule) isExceptionTo(later *AgeingRule) bool {
	return !later.Exact && later.Match.Covers(r.Match)
}
