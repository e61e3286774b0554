package store

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// keeping is retention as the model knows it: an age in hours for each job or
// metric that has its own, and for the rest. Zero is for ever.
type keeping struct {
	debug, cpu, rest float64
	size             int64
	// ageAfter, if not zero, is in hours too, and reaches all but the job "api".
	ageAfter float64
}

// sixMinutes is the slip of someone who meant six months.
var (
	sixMinutes = keeping{debug: 0.1, cpu: 0.1, rest: 0.1}
	keepings   = []keeping{
		{},
		{debug: 36, rest: 32 * 24},
		{debug: 36, size: 20_000, ageAfter: 22},
		{size: 12_000},
		{debug: 20, cpu: 33 * 24, rest: 40 * 24, size: 30_000},
		{debug: 48, cpu: 48, rest: 48},
		{ageAfter: 22},
		{rest: 40 * 24, ageAfter: 30 * 24},
		sixMinutes,
	}
)

func hoursAgo(hours float64, now int64) int64 { return now - int64(hours*float64(hour)) }

func (k keeping) expires() bool { return k.debug+k.cpu+k.rest > 0 }

func (k keeping) keeps(s sample, now int64) bool {
	hours := k.rest
	if s.series.Get("job") == "debug" {
		hours = k.debug
	} else if s.series.Get("__name__") == "cpu" {
		hours = k.cpu
	}
	return hours == 0 || s.t >= hoursAgo(hours, now)
}

func (k keeping) ages(s sample, now int64) bool {
	return k.ageAfter > 0 && s.series.Get("job") != "api" && s.t <= hoursAgo(k.ageAfter, now)
}

func (k keeping) policy() retention.Lifecycle {
	age := func(hours float64) time.Duration { return time.Duration(hours*60) * time.Minute }
	policy := retention.Lifecycle{Age: age(k.rest), Size: k.size}
	if k.debug != k.rest || k.cpu != k.rest {
		policy.Rules = []retention.Rule{
			{Matchers: []*labels.Matcher{equal("job", "debug")}, Age: age(k.debug)},
			{Matchers: []*labels.Matcher{equal("__name__", "cpu")}, Age: age(k.cpu)},
		}
	}
	if k.ageAfter > 0 {
		policy.Ageing = []retention.AgeingRule{
			{Matchers: []*labels.Matcher{equal("job", "api")}, Exact: true},
			{After: age(k.ageAfter), Precision: 0.05, Resolution: 5 * time.Minute},
		}
	}
	return policy
}

// oracle is the plain model of a store with retention. It asks the store nothing.
type oracle struct {
	// stored has all that is not gone for good.
	stored  contents
	keeping keeping
	// graces has, for each earlier retention, when it stops to protect data.
	graces map[keeping]int64
}

func stamped(samples []sample, now int64) []sample {
	for i := range samples {
		samples[i].written = now
	}
	return samples
}

func (o *oracle) retain(next keeping, now int64) {
	if next != o.keeping {
		o.graces[o.keeping] = now + grace.Milliseconds()
		o.keeping = next
	}
}

func (o *oracle) endGraces() {
	clear(o.graces)
	for _, series := range o.stored {
		for t, s := range series {
			s.written = math.MinInt64
			series[t] = s
		}
	}
}

// protectors returns the settings that all must agree before anything goes.
func (o *oracle) protectors(now int64) []keeping {
	maps.DeleteFunc(o.graces, func(_ keeping, end int64) bool { return end <= now })
	return append(slices.Collect(maps.Keys(o.graces)), o.keeping)
}

// isHistoryInGrace leaves out samples that the store may take for live ones,
// and the end of the grace, as its clock stands still during a call.
func isHistoryInGrace(s sample, now int64) bool {
	return s.written > now-grace.Milliseconds()+hour && s.t < s.written-20*hour
}

func (o *oracle) expire(now int64) {
	protectors := o.protectors(now)
	o.stored = o.stored.filter(func(s sample) bool {
		return slices.ContainsFunc(protectors, func(k keeping) bool { return k.keeps(s, now) })
	})
	if slices.ContainsFunc(protectors, func(k keeping) bool { return k.ageAfter == 0 }) {
		return
	}
	for _, series := range o.stored {
		for t, s := range series {
			if o.keeping.ages(s, now) && !isHistoryInGrace(s, now) {
				s.mayBeAged = true
				series[t] = s
			}
		}
	}
}

func (o *oracle) visible(now int64) contents {
	return o.stored.filter(func(s sample) bool { return o.keeping.keeps(s, now) })
}
