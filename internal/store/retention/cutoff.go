package retention

import (
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
)

// Cutoff is retention at one moment: it says where each series begins.
type Cutoff struct {
	Lifecycle *Lifecycle
	// Held are earlier policies. What any of them keeps is kept too.
	Held []*Lifecycle
	Now  int64
}

// OldestOf returns the first timestamp that is kept of a series.
func (c *Cutoff) OldestOf(ls labels.Labels) int64 {
	oldest := c.Lifecycle.OldestOf(ls, c.Now)
	for _, held := range c.Held {
		oldest = min(oldest, held.OldestOf(ls, c.Now))
	}
	return oldest
}

// Bounds returns two times: nothing before the first is kept, and everything from the second on.
func (c *Cutoff) Bounds() (lowest, highest int64) {
	lowest, highest = c.Lifecycle.Bounds(c.Now)
	for _, held := range c.Held {
		low, high := held.Bounds(c.Now)
		lowest, highest = min(lowest, low), min(highest, high)
	}
	return lowest, highest
}

// Ages returns every age that may apply to a series.
func (c *Cutoff) Ages() []time.Duration {
	ages := c.Lifecycle.Ages()
	for _, held := range c.Held {
		ages = append(ages, held.Ages()...)
	}
	return ages
}

// Fingerprint changes when the ages or their rules do.
func (c *Cutoff) Fingerprint() uint32 {
	own := c.Lifecycle.Fingerprint()
	sum := own
	for _, held := range c.Held {
		if other := held.Fingerprint(); other != own {
			sum = sum*31 + other
		}
	}
	return sum
}

// Size returns the bound on the bytes of all blocks, or zero for none.
func (c *Cutoff) Size() int64 {
	size := c.Lifecycle.Size
	for _, held := range c.Held {
		if size == 0 || held.Size == 0 {
			return 0
		}
		size = max(size, held.Size)
	}
	return size
}

// Ageing returns the rules to age data by. There are none while a change of them is in its grace.
func (c *Cutoff) Ageing() []AgeingRule {
	if slices.ContainsFunc(c.Held, func(held *Lifecycle) bool { return !held.agesLike(c.Lifecycle) }) {
		return nil
	}
	return c.Lifecycle.Ageing
}
