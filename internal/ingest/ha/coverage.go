package ha

import (
	"math"
	"slices"
)

// All times in this file are timestamps of samples, in milliseconds.
const (
	// shortestInterval is assumed of samples that show no interval.
	shortestInterval = 5_000
	// A longer gap than longestInterval is an outage. It is two minutes and some jitter.
	longestInterval = 130_000
	// lookBack reaches two of the slowest samples, and so shows their interval.
	lookBack = 300_000
	// neighbours is how many stored samples on each side of a time show its interval.
	neighbours = 5

	// nobody is the replica of a series without a replica label, and of an unused slot.
	nobody uint32 = 0
	// somebody owns the samples that were read from the store, which does not record replicas.
	somebody uint32 = 1
)

// run is a stretch of one replica's stored samples, so close together that any
// time from first to last is near one of them. The next stored sample is at next.
// With nobody as its owner it has no samples, and only says that none comes before next.
type run struct {
	first, last, next int64
	owner             uint32
	// ended says that the owner has marked the series as stale after last.
	ended bool
}

func (r *run) spans(t int64) bool { return r.first <= t && t < r.next }

// sender is a replica's latest sample, stored or not. Only the low bits of its time are kept.
type sender struct {
	replica uint32
	time    int32
}

// coverage is what is known of one series. Its runs claim no sample that the
// store lacks. They may miss some, which at worst lets in a second copy.
type coverage struct {
	// newest is where an up-to-date replica writes, and older where one that lags does.
	newest, older run
	senders       [2]sender
	// gaps are the latest two between the samples of one replica.
	gaps [2]int32
	// ended says of each of senders that its latest was a staleness marker.
	ended [2]bool
	// shared says that the store has samples of another replica than newest's, or may have.
	shared bool
}

// forget leaves it to the store to say again what it has.
func (c *coverage) forget() { c.newest, c.older = run{}, run{} }

// interval returns the scrape interval, or 0. A single missed scrape does not change it.
func (c *coverage) interval() int64 {
	if c.gaps[1] == 0 {
		return int64(c.gaps[0])
	}
	return int64(min(c.gaps[0], c.gaps[1]))
}

// oneScrape is a little less than the interval: the next scrape is never that near.
func (c *coverage) oneScrape() int64 { return c.interval() * 9 / 10 }

// near returns the distance under which a sample of owner's stands for another replica's.
func (c *coverage) near(owner uint32, failover int64) int64 {
	switch {
	case owner != somebody:
		return max(failover, c.oneScrape())
	case c.interval() == 0:
		return min(failover, shortestInterval*9/10)
	default: // it may be the sender's own, and must not keep out its next
		return c.oneScrape()
	}
}

// hear notes a replica's sample. It reports whether two others are sending the series too.
func (c *coverage) hear(replica uint32, t, failover int64) (excess bool) {
	for i := range c.senders {
		if s := &c.senders[i]; s.replica == replica {
			if !c.ended[i] {
				c.addGap(int32(t)-s.time, failover)
			}
			s.time, c.ended[i] = int32(t), false
			return false
		}
	}
	for i := range c.senders {
		s := &c.senders[i]
		if silence := int32(t) - s.time; s.replica == nobody || silence > lookBack || silence < -lookBack {
			*s, c.ended[i] = sender{replica, int32(t)}, false
			return false
		}
	}
	return true
}

func (c *coverage) addGap(gap int32, failover int64) {
	if gap <= 0 || gap > longestInterval {
		return
	}
	interval, near := c.interval(), c.near(c.newest.owner, failover)
	c.gaps = [2]int32{gap, c.gaps[0]}
	// What passed for the interval may have been an outage, which the runs then bridge.
	if c.interval() < interval*3/4 {
		c.older = run{}
	}
	if c.near(c.newest.owner, failover) < near*3/4 {
		c.newest.first = c.newest.last
	}
}

// isPair reports whether two replicas have been heard.
func (c *coverage) isPair() bool { return c.senders[1].replica != nobody }

type verdict int

const (
	keep verdict = iota
	drop
	// lookUp asks for a call of learn.
	lookUp
)

// judge applies the rule to a replica's sample.
func (c *coverage) judge(replica uint32, t, failover int64) verdict {
	if c.isNear(&c.newest, replica, t, failover) || c.isNear(&c.older, replica, t, failover) {
		return drop
	}
	r := c.runAt(t)
	switch {
	case r == nil && !c.shared && c.newest.owner == replica:
		return keep
	case r == nil:
		return lookUp
	case r.next != math.MaxInt64 && r.next != c.newest.first && r.next-t < c.near(somebody, failover):
		return drop
	}
	return keep
}

func (c *coverage) isNear(r *run, replica uint32, t, failover int64) bool {
	if r.owner == replica || r.owner == nobody {
		return false
	}
	before := c.near(r.owner, failover)
	after := before
	if r.ended {
		after = c.near(somebody, failover)
	}
	return r.first-before < t && t < r.last+after
}

func (c *coverage) runAt(t int64) *run {
	switch {
	case c.newest.spans(t):
		return &c.newest
	case c.older.spans(t):
		return &c.older
	}
	return nil
}

// add notes a sample that is kept. It reports whether that takes the series over from another replica.
func (c *coverage) add(replica uint32, t, failover int64) (takesOver bool) {
	r := c.runAt(t)
	if r == nil {
		c.older = run{}
		return false
	}
	if r.owner == replica && !r.ended && t-r.last < 2*c.near(replica, failover) {
		r.last = max(r.last, t)
		return false
	}
	if r.owner == replica && t <= r.last {
		return false
	}
	before := *r
	*r = run{first: t, last: t, next: before.next, owner: replica}
	if r == &c.older {
		c.shared = c.shared || replica != c.newest.owner
		return false
	}
	if before.owner != nobody {
		c.older = before
		c.older.next = t
		c.shared = c.shared || before.owner != replica
	}
	return before.owner != replica && before.owner > somebody && !before.ended
}

// hearStale notes a replica's staleness marker. While both replicas send a series,
// it ends only once both have ended it, and at the later of their times. Otherwise
// the marker is not decided here, and is judged as a sample is.
func (c *coverage) hearStale(replica uint32, t, failover int64) (_ verdict, at int64, decided bool) {
	own := slices.IndexFunc(c.senders[:], func(s sender) bool { return s.replica == replica })
	if own < 0 {
		return keep, t, false
	}
	if int32(t)-c.senders[own].time >= 0 {
		c.senders[own].time, c.ended[own] = int32(t), true
	}
	other := c.senders[1-own]
	// The other's next sample may be on its way, so it counts as sending for two scrapes.
	ahead, patience := int64(other.time-int32(t)), max(failover, 2*c.interval())
	switch {
	case other.replica == nobody || ahead < -patience || ahead > patience:
		return keep, t, false
	case !c.ended[1-own]:
		c.addStale(replica, t)
		return drop, t, true
	}
	at = t + max(ahead, 0)
	return keep, at, at > c.newest.last
}

// addStale notes a staleness marker. It stands for no sample, and lets the other replica in at once.
func (c *coverage) addStale(replica uint32, t int64) {
	if r := c.runAt(t); r != nil && r.owner == replica && t > r.last {
		r.ended = true
	}
}

// learn takes the stored times around t, and makes a run that spans t. If more
// is set they go past t, and the store may have later ones.
func (c *coverage) learn(t int64, times []int64, more bool, failover int64) {
	if c.runAt(t) != nil {
		return // another request was faster
	}
	into, end := &c.newest, int64(math.MaxInt64)
	switch {
	case c.newest == run{}:
	case t < c.newest.first:
		into, end = &c.older, c.newest.first
	default:
		c.older = c.newest
	}
	c.shared = c.shared || len(times) > 0
	after, _ := slices.BinarySearch(times, t+1)
	if c.interval() == 0 {
		c.gaps[0] = shortestGap(times[max(after-neighbours, 0):min(after+neighbours, len(times))])
	}
	*into = run{first: t, last: t}
	if after > 0 {
		*into = run{first: times[after-1], last: times[after-1], owner: somebody}
		widest := 2 * c.near(somebody, failover)
		for after < len(times) && times[after] < end && times[after]-into.last < widest {
			into.last = times[after]
			after++
		}
	}
	switch {
	case after < len(times):
		into.next = min(times[after], end)
	case more:
		into.next = min(max(into.last, t)+1, end)
	default:
		into.next = end
	}
}

// shortestGap returns the shortest interval between some times, or 0.
func shortestGap(times []int64) int32 {
	shortest := int64(math.MaxInt64)
	for i := 1; i < len(times); i++ {
		if gap := times[i] - times[i-1]; gap > 0 {
			shortest = min(shortest, gap)
		}
	}
	if shortest > longestInterval {
		return 0
	}
	return int32(shortest)
}
