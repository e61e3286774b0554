package analyze

import (
	"maps"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
)

const (
	minute = 60_000
	// A gap is an outage if it lasts this many minutes, and this many usual gaps.
	outageMinutes = 30
	outageFactor  = 10
)

// coverage is the set of minutes in which some series has a sample.
type coverage map[int64]struct{}

func (c coverage) add(times []int64, within *source.Selection) {
	for i, t := range times {
		if (i == 0 || t/minute != times[i-1]/minute) && within.MinTime <= t && t <= within.MaxTime {
			c[t/minute] = struct{}{}
		}
	}
}

// outages returns the milliseconds of the long gaps, which would make a day look cheap.
func (c coverage) outages() (sum int64) {
	minutes := slices.Sorted(maps.Keys(c))
	if len(minutes) < 2 {
		return 0
	}
	var gaps []int64
	for i := 1; i < len(minutes); i++ {
		gaps = append(gaps, minutes[i]-minutes[i-1])
	}
	slices.Sort(gaps)
	usual := gaps[(len(gaps)-1)/2]
	for _, gap := range gaps {
		if gap >= max(outageMinutes, outageFactor*usual) {
			sum += (gap - usual) * minute
		}
	}
	return sum
}
