// Package retention decides what has expired.
package retention

import (
	"fmt"
	"hash/crc32"
	"math"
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

// Policy says how long samples are kept. The first rule that a series meets
// applies to it; Age applies to the rest. The zero value keeps everything.
type Policy struct {
	Age   time.Duration
	Rules []Rule
	// Size bounds the bytes of all blocks, if it is not zero. The oldest time goes first.
	Size int64
}

// Oldest returns the first timestamp that is kept for the given age.
func Oldest(now int64, age time.Duration) int64 {
	if age == Forever {
		return math.MinInt64
	}
	return now - age.Milliseconds()
}

// OldestOf returns the first timestamp that is kept of a series.
func (p *Policy) OldestOf(ls labels.Labels, now int64) int64 {
	for _, rule := range p.Rules {
		if serieskey.LabelsMatch(ls, rule.Matchers) {
			return Oldest(now, rule.Age)
		}
	}
	return Oldest(now, p.Age)
}

// Bounds returns the lowest and the highest result of OldestOf: nothing before
// the first is kept, and everything from the second on.
func (p *Policy) Bounds(now int64) (lowest, highest int64) {
	lowest = Oldest(now, p.Age)
	highest = lowest
	for _, rule := range p.Rules {
		lowest, highest = min(lowest, Oldest(now, rule.Age)), max(highest, Oldest(now, rule.Age))
	}
	return lowest, highest
}

// Ages returns every age that the policy uses.
func (p *Policy) Ages() []time.Duration {
	ages := []time.Duration{p.Age}
	for _, rule := range p.Rules {
		ages = append(ages, rule.Age)
	}
	return ages
}

// Fingerprint changes when the ages or rules do.
func (p *Policy) Fingerprint() uint32 {
	return crc32.ChecksumIEEE(fmt.Append(nil, p.Age, p.Rules))
}
