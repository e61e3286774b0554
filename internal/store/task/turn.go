package task

import (
	"context"
	"sync"
)

// Turn is a lock that a caller can give up waiting for. The zero value is free.
type Turn struct {
	once  sync.Once
	taken chan struct{}
}

// Take waits for the turn, or until ctx ends.
func (t *Turn) Take(ctx context.Context) (release func(), _ error) {
	t.once.Do(func() { t.taken = make(chan struct{}, 1) })
	select {
	case t.taken <- struct{}{}:
		return func() { <-t.taken }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Wait is Take for a caller that cannot give up.
func (t *Turn) Wait() (release func()) {
	release, _ = t.Take(context.Background())
	return release
}
