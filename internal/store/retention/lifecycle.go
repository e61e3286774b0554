// Package retention decides what has expired, and keeps a change of the
// settings from removing anything before its grace is over.
package retention

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// Forever is the age of data that never expires.
const Forever time.Duration = 0

// Rule keeps the series that meet its matchers for Age.
type Rule struct {
	Matchers []*labels.Matcher
	Age      time.Duration
}

// AgeingRule lets the values of the series that meet its matchers lose detail
// once they are After old, or with Exact keeps them as they are.
type AgeingRule struct {
	Matchers []*labels.Matcher
	After    time.Duration
	Exact    bool
	// Precision is a share, such as 0.01. It and Resolution are zero if not set.
	Precision  float64
	Resolution time.Duration
}

// Lifecycle is the settings that remove or age stored data. The first rule that a series
// meets says how long it is kept; Age applies to the rest. The zero value keeps everything.
type Lifecycle struct {
	Age   time.Duration
	Rules []Rule
	// Size bounds the bytes of all blocks, if it is not zero. The oldest time goes first.
	Size   int64
	Ageing []AgeingRule
}

// Oldest returns the first timestamp that is kept for the given age.
func Oldest(now int64, age time.Duration) int64 {
	if age == Forever {
		return math.MinInt64
	}
	return now - age.Milliseconds()
}

// AgeOf returns how long a series is kept.
func (p *Lifecycle) AgeOf(ls labels.Labels) time.Duration {
	for _, rule := range p.Rules {
		if serieskey.LabelsMatch(ls, rule.Matchers) {
			return rule.Age
		}
	}
	return p.Age
}

// OldestOf returns the first timestamp that is kept of a series.
func (p *Lifecycle) OldestOf(ls labels.Labels, now int64) int64 { return Oldest(now, p.AgeOf(ls)) }

// Bounds returns the lowest and the highest result of OldestOf: nothing before
// the first is kept, and everything from the second on.
func (p *Lifecycle) Bounds(now int64) (lowest, highest int64) {
	lowest = Oldest(now, p.Age)
	highest = lowest
	for _, rule := range p.Rules {
		lowest, highest = min(lowest, Oldest(now, rule.Age)), max(highest, Oldest(now, rule.Age))
	}
	return lowest, highest
}

// Ages returns every age that the policy uses.
func (p *Lifecycle) Ages() []time.Duration {
	ages := []time.Duration{p.Age}
	for _, rule := range p.Rules {
		ages = append(ages, rule.Age)
	}
	return ages
}

// Fingerprint changes when the ages or their rules do. Manifests store it.
func (p *Lifecycle) Fingerprint() uint32 {
	return crc32.ChecksumIEEE(fmt.Append(nil, p.Age, p.Rules))
}

// Equal reports whether two policies are the same in every setting.
func (p *Lifecycle) Equal(other *Lifecycle) bool {
	return bytes.Equal(p.AppendTo(nil), other.AppendTo(nil))
}

// keepsAsLongAs reports whether it is plain that p keeps every series at least
// as long as other does. False is always a safe answer.
func (p *Lifecycle) keepsAsLongAs(other *Lifecycle) bool {
	shortest, _ := other.Bounds(0)
	if _, longest := p.Bounds(0); longest <= shortest {
		return true
	}
	asLong := func(a, b time.Duration) bool { return Oldest(0, a) <= Oldest(0, b) }
	return asLong(p.Age, other.Age) && slices.EqualFunc(p.Rules, other.Rules, func(a, b Rule) bool {
		return asLong(a.Age, b.Age) && bytes.Equal(AppendMatchers(nil, a.Matchers), AppendMatchers(nil, b.Matchers))
	})
}

// SameAgeing reports whether two lists of rules are the same in every setting.
func SameAgeing(a, b []AgeingRule) bool {
	return bytes.Equal(appendAgeing(nil, a), appendAgeing(nil, b))
}

func (p *Lifecycle) agesLike(other *Lifecycle) bool { return SameAgeing(p.Ageing, other.Ageing) }

// keepsAllOf reports whether it is plain that p removes nothing that other keeps.
func (p *Lifecycle) keepsAllOf(other *Lifecycle) bool {
	asMuch := p.Size == 0 || other.Size > 0 && p.Size >= other.Size
	asExact := len(p.Ageing) == 0 || p.agesLike(other)
	return asMuch && asExact && p.keepsAsLongAs(other)
}
