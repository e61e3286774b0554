package store

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func requestOf(samples int) *request {
	r := &request{done: make(chan error, 1)}
	for range samples {
		r.batch.AddFloat(0, 0, 0, 0)
	}
	return r
}

// heldQueue is a commitQueue whose writes end when a test says so.
type heldQueue struct {
	commitQueue
	groups   chan []*request
	outcomes chan error
	results  sync.Map // of requests that are done
}

func newHeldQueue() *heldQueue {
	return &heldQueue{groups: make(chan []*request, 1), outcomes: make(chan error)}
}

// send returns once r is waiting or being written.
func (q *heldQueue) send(r *request) *request {
	go func() {
		q.results.Store(r, q.commit(r, func(take func() []*request) error {
			q.groups <- append([]*request(nil), take()...)
			return <-q.outcomes
		}))
	}()
	synctest.Wait()
	return r
}

// finish ends the write in progress, which must be of exactly these requests.
func (q *heldQueue) finish(t *testing.T, outcome error, want ...*request) {
	t.Helper()
	group := <-q.groups
	require.Len(t, group, len(want))
	for i, r := range want {
		require.Same(t, r, group[i])
		_, done := q.results.Load(r)
		require.False(t, done, "a request was answered before its write ended")
	}
	q.outcomes <- outcome
	synctest.Wait()
	for _, r := range want {
		result, done := q.results.Load(r)
		require.True(t, done)
		require.Equal(t, outcome, result)
	}
}

func TestRequestsThatWaitShareOneWriteAndItsOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newHeldQueue()
		first, second, third := q.send(requestOf(1)), q.send(requestOf(1)), q.send(requestOf(0))
		q.finish(t, nil, first)
		fourth := q.send(requestOf(1))
		q.finish(t, errors.New("the disk failed"), second, third)
		q.finish(t, nil, fourth)
		require.Empty(t, q.waiting)
		q.finish(t, nil, q.send(requestOf(1)))
	})
}

func TestGroupEndsAtItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newHeldQueue()
		first := q.send(requestOf(1))
		huge, filling, next := q.send(requestOf(maxGroupSamples-1)), q.send(requestOf(2)), q.send(requestOf(1))
		q.finish(t, nil, first)
		q.finish(t, nil, huge, filling)
		q.finish(t, nil, next)
	})
}

func TestEveryRequestIsWrittenOnceAndByOneWriterAtATime(t *testing.T) {
	const senders, each = 8, 500
	var q commitQueue
	var writing sync.Mutex
	var sending sync.WaitGroup
	writes := map[*request]int{}
	for range senders {
		sending.Go(func() {
			r := requestOf(1) // used again and again, as the pool does
			for range each {
				err := q.commit(r, func(take func() []*request) error {
					if !writing.TryLock() {
						take()
						return errors.New("two writes at once")
					}
					defer writing.Unlock()
					for _, member := range take() {
						writes[member]++
					}
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	sending.Wait()
	require.Len(t, writes, senders)
	for _, count := range writes {
		require.Equal(t, each, count)
	}
}
