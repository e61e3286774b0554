package bucket

import (
	"context"
	"sync"
	"time"

	"github.com/thanos-io/objstore"
)

// connection makes the client. Providers connect without a context, and Azure's
// keeps trying for minutes, so that runs on the side and callers stop waiting for it.
type connection struct {
	connect func() (objstore.Bucket, error)
	// patience is how long callers share an attempt before another is made.
	patience time.Duration

	mu     sync.Mutex // guards these
	made   objstore.Bucket
	latest *attempt // nil if none is under way
}

type attempt struct {
	start time.Time
	done  chan struct{} // closed once the rest is set
	made  objstore.Bucket
	err   error
}

func (c *connection) client(ctx context.Context) (objstore.Bucket, error) {
	made, pending := c.madeOrPending()
	if made != nil {
		return made, nil
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-pending.done:
		return pending.made, pending.err
	}
}

func (c *connection) madeOrPending() (objstore.Bucket, *attempt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made != nil {
		return c.made, nil
	}
	if c.latest == nil || time.Since(c.latest.start) >= c.patience {
		c.latest = &attempt{start: time.Now(), done: make(chan struct{})}
		go c.try(c.latest)
	}
	return nil, c.latest
}

func (c *connection) try(a *attempt) {
	defer close(a.done)
	made, err := c.connect()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.latest == a {
		c.latest = nil
	}
	if err != nil {
		a.err = err
		return
	}
	if c.made == nil {
		c.made = made
	}
	a.made = c.made
}
