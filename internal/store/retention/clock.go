package retention

import (
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// tolerance is how far two clocks may differ and still agree.
	tolerance = time.Hour
	// Probation is how long the samples must side with the system clock before it overrules the Clock.
	Probation = 24 * time.Hour
)

// Reading is what a Clock continues from after a restart. All are milliseconds.
type Reading struct {
	// Time is the clock's time.
	Time int64
	// Runtime is how long the store has been open in all, which graces go by.
	Runtime int64
	// Disputed is for how long the samples have sided with the system clock against it.
	Disputed int64
}

// Clock is the time that data expires by. It is stored, runs only while the
// process does, and never counts as later than the system clock. If the two
// differ by an hour at most, it follows the system clock. If they differ by
// more, it does so once samples with the system's time have been arriving for
// a day in all.
type Clock struct {
	mu      sync.Mutex // guards these
	reading Reading
	uptime  time.Duration // at which it had that reading
}

// NewClock returns a Clock that continues from a reading, at zero uptime.
func NewClock(stored Reading) *Clock { return &Clock{reading: stored} }

func agree(a, b int64) bool {
	return math.Abs(float64(a)-float64(b)) <= float64(tolerance.Milliseconds())
}

// Advance moves the clock on to the given uptime. wall is the system clock, and
// samples are the timestamps of some that arrived lately.
func (c *Clock) Advance(uptime time.Duration, wall int64, samples ...int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	elapsed := max(uptime-c.uptime, 0).Milliseconds()
	c.uptime += time.Duration(elapsed) * time.Millisecond
	r := &c.reading
	r.Time += elapsed
	r.Runtime += elapsed
	if slices.ContainsFunc(samples, func(t int64) bool { return agree(t, wall) }) {
		r.Disputed += elapsed
	}
	if agree(r.Time, wall) || r.Disputed >= Probation.Milliseconds() {
		r.Time, r.Disputed = wall, 0
	}
}

// Reading returns what to store.
func (c *Clock) Reading() Reading {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reading
}

// Now returns the time to expire by.
func (c *Clock) Now(wall int64) int64 { return min(c.Reading().Time, wall) }
