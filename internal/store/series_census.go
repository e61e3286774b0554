package store

import (
	"cmp"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// LimitBy bounds the active series that have one value of a label. Those that
// lack the label count as the value "". A limit of zero is none.
type LimitBy struct {
	Label     string
	Each      int
	Overrides map[string]int
}

// of returns the limit of a value.
func (l *LimitBy) of(value string) int {
	if limit, found := l.Overrides[value]; found {
		return limit
	}
	return l.Each
}

// limitsSeries reports whether the number of active series has any limit.
func (s *Settings) limitsSeries() bool { return s.MaxSeries > 0 || s.MaxSeriesBy.Label != "" }

// censusLabel is also what a refusal by MaxSeries names the largest user by.
func (s *Settings) censusLabel() string { return cmp.Or(s.MaxSeriesBy.Label, "job") }

// census counts the series of an index and those about to enter it, in all and
// by the value of one label. A value that has no such series takes no memory.
type census struct {
	label string
	index *index.Memory
	// indexed is how many of the index's series are counted.
	indexed int
	// waiting has the new series of requests in flight, by key.
	waiting map[string]*seat
	byValue map[string]int
	// largest is the value that had the most series when it last got one.
	largest string
}

// seat is a new series' place under the limits, until the index has the series.
type seat struct {
	key      string
	requests int
}

func (c *census) total() int { return c.indexed + len(c.waiting) }

func (c *census) valueOf(key string) string { return serieskey.Value([]byte(key), c.label) }

func (c *census) count(value string, change int) {
	n := c.byValue[value] + change
	if n == 0 {
		delete(c.byValue, value)
		return
	}
	c.byValue[value] = n
	if n > c.byValue[c.largest] {
		c.largest = value
	}
}

// update counts what the index has gained, or starts again with another index or label.
func (c *census) update(ix *index.Memory, label string) {
	if ix != c.index || label != c.label {
		c.restart(ix, label)
	}
	for ; c.indexed < ix.Len(); c.indexed++ {
		// A series enters the index before its request ends, and must not count twice.
		if len(c.waiting) > 0 {
			c.removeSeat(c.waiting[string(ix.Key(uint32(c.indexed)))])
		}
		c.countIndexed(c.indexed)
	}
}

func (c *census) restart(ix *index.Memory, label string) {
	*c = census{label: label, index: ix, indexed: ix.Len(), waiting: c.waiting, byValue: map[string]int{}}
	for id := range c.indexed {
		c.countIndexed(id)
	}
	for key := range c.waiting {
		if id, found := ix.Find([]byte(key), 0); found && int(id) < c.indexed {
			delete(c.waiting, key)
		} else {
			c.count(c.valueOf(key), 1)
		}
	}
}

func (c *census) countIndexed(id int) {
	var found string
	c.index.Range(uint32(id), func(name, value string) {
		if name == c.label {
			found = value
		}
	})
	c.count(found, 1)
}

func (c *census) addSeat(key []byte) *seat {
	if c.waiting == nil {
		c.waiting = map[string]*seat{}
	}
	s := &seat{key: string(key), requests: 1}
	c.waiting[s.key] = s
	c.count(c.valueOf(s.key), 1)
	return s
}

// removeSeat takes nil, and a seat that is gone already.
func (c *census) removeSeat(s *seat) {
	if s == nil || c.waiting[s.key] != s {
		return
	}
	delete(c.waiting, s.key)
	if c.index != nil {
		c.count(c.valueOf(s.key), -1)
	}
	if len(c.waiting) == 0 {
		c.waiting = nil // so that a flood pins no memory
	}
}

// forgetIndex lets go of an index that is about to be replaced.
func (c *census) forgetIndex() { *c = census{waiting: c.waiting} }

// FullValue is a value of a label that has reached its limit.
type FullValue struct {
	Label, Value  string
	Series, Limit int
}

// fullest returns the values with the most series of those that have at least this share of their limit, and how many there are in all.
func (c *census) fullest(limits *LimitBy, share float64, most int) (full []FullValue, count int) {
	order := func(a, b FullValue) int {
		return cmp.Or(cmp.Compare(b.Series, a.Series), cmp.Compare(a.Value, b.Value))
	}
	for value, series := range c.byValue {
		limit := limits.of(value)
		if limit == 0 || float64(series) < share*float64(limit) {
			continue
		}
		count++
		next := FullValue{c.label, value, series, limit}
		if at, _ := slices.BinarySearchFunc(full, next, order); at < most {
			full = slices.Insert(full[:min(len(full), most-1)], at, next)
		}
	}
	return full, count
}
