package retention

import (
	"math"
	"sync"
	"time"
)

const (
	// tolerance is how far two clocks may differ and still agree.
	tolerance = time.Hour
	// Probation is how long the system clock and the incoming samples must
	// agree with each other before they overrule the Clock.
	Probation = 24 * time.Hour
	// slew lets the Clock make up for restarts: a second in every ten.
	slew = 10
)

// Clock is the time that data expires by. No sample's timestamp moves it, and
// it does not jump with the system clock: it is stored, and advances by the
// time that the process has run. It therefore falls behind while the process
// is down, which keeps data longer, until it has reason to catch up.
type Clock struct {
	mu sync.Mutex
	// trusted is the time at uptime.
	trusted int64
	uptime  time.Duration
	// disputed is for how long the samples have sided with the system clock.
	disputed time.Duration
}

// NewClock returns a Clock that continues from a stored time, at zero uptime.
func NewClock(stored int64) *Clock { return &Clock{trusted: stored} }

func differ(a, b int64) bool {
	return math.Abs(float64(a)-float64(b)) > float64(tolerance.Milliseconds())
}

// Advance moves the clock on to the given uptime. wall is the system clock, and
// sample the timestamp of a sample that arrived lately, if any did.
func (c *Clock) Advance(uptime time.Duration, wall, sample int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	elapsed := (uptime - c.uptime).Truncate(time.Millisecond)
	c.uptime += elapsed
	c.trusted += elapsed.Milliseconds()
	switch {
	case !differ(wall, c.trusted):
		c.disputed = 0
		c.trusted = min(wall, c.trusted+elapsed.Milliseconds()/slew)
	case differ(wall, sample):
		c.disputed = 0
	default:
		if c.disputed += elapsed; c.disputed >= Probation {
			c.trusted, c.disputed = wall, 0
		}
	}
}

// Stored returns the time to store, and to continue from after a restart.
func (c *Clock) Stored() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.trusted
}

// Now returns the time to expire by, which is never after the system clock.
func (c *Clock) Now(wall int64) int64 { return min(c.Stored(), wall) }
