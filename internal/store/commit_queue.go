package store

import (
	"errors"
	"sync"
)

// maxGroupSamples ends a group of requests that share one record and one fsync.
const maxGroupSamples = 1 << 20

// commitQueue lets concurrent requests share an fsync. The first in line
// writes for all that have queued by then, and hands on to the next.
type commitQueue struct {
	mu      sync.Mutex // guards waiting
	waiting []*request
}

// errYourTurn wakes the request that is to write the next group.
var errYourTurn = errors.New("lead the next group")

// commit returns once r has been in a group that was written. write calls take
// for the group when it is ready, so that the group is as large as can be.
func (q *commitQueue) commit(r *request, write func(take func() []*request) error) error {
	first := q.join(r)
	if !first {
		err := <-r.done
		if !errors.Is(err, errYourTurn) {
			return err
		}
	}
	var group []*request
	err := write(func() []*request {
		group = q.front()
		return group
	})
	q.leave(len(group))
	for _, follower := range group[1:] {
		follower.done <- err
	}
	clear(group)
	return err
}

func (q *commitQueue) join(r *request) (first bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, r)
	return len(q.waiting) == 1
}

func (q *commitQueue) front() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	n, samples := 0, 0
	for n < len(q.waiting) && samples < maxGroupSamples {
		samples += q.waiting[n].batch.Len()
		n++
	}
	return q.waiting[:n]
}

func (q *commitQueue) leave(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = q.waiting[n:]
	if len(q.waiting) > 0 {
		q.waiting[0].done <- errYourTurn
	}
}
