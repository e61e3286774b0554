// Package lru is a cache of immutable values, bounded by their size.
package lru

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Value is something that knows about how many bytes it holds.
type Value interface {
	Size() int
}

// Key names a value: item Item of owner Owner.
type Key struct {
	Owner uint64
	Item  int64
}

var owners atomic.Uint64

// NewOwner returns a number that no other user of any cache has.
func NewOwner() uint64 { return owners.Add(1) }

const entryOverhead = 160

// Cache drops the least recently used values. It is safe for concurrent use.
type Cache struct {
	mu          sync.Mutex
	entries     *simplelru.LRU[Key, Value]
	size, limit int
}

// New returns a Cache of at most limit bytes.
func New(limit int) *Cache {
	c := &Cache{limit: limit}
	// The only error is for a count below one.
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ Key, v Value) { c.size -= v.Size() + entryOverhead })
	return c
}

// Get returns the value for key, or nil.
func (c *Cache) Get(key Key) Value {
	c.mu.Lock()
	defer c.mu.Unlock()
	v, _ := c.entries.Get(key)
	return v
}

// Put stores v under key.
func (c *Cache) Put(key Key, v Value) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key)
	c.entries.Add(key, v)
	for c.size += v.Size() + entryOverhead; c.size > c.limit && c.entries.Len() > 0; {
		c.entries.RemoveOldest()
	}
}

// Load returns the value for key, from load if it is not cached.
func Load[V Value](c *Cache, key Key, load func() (V, error)) (V, error) {
	if v, ok := c.Get(key).(V); ok {
		return v, nil
	}
	v, err := load()
	if err == nil {
		c.Put(key, v)
	}
	return v, err
}
