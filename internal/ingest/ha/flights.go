package ha

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
)

var errOtherFailed = errors.New("samples were left out for another replica's, whose write then failed: send them again")

// flights tracks the requests whose samples are in the table, but not yet in the
// store. The table must have them, or two replicas that write at the same moment
// would both be stored. So a request that dropped samples is answered only once
// those requests have ended, and fails if one of them did.
type flights struct {
	mu sync.Mutex // guards these
	// open has a channel for each such request, which is closed when it ends.
	open     map[chan struct{}]bool
	failures uint64
}

func (f *flights) failureCount() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failures
}

// begin must come before a request's first sample enters the table.
func (f *flights) begin() chan struct{} {
	flight := make(chan struct{})
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open == nil {
		f.open = map[chan struct{}]bool{}
	}
	f.open[flight] = true
	return flight
}

// end must come after a failed request's samples have left the table.
func (f *flights) end(flight chan struct{}, failed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if failed {
		f.failures++
	}
	delete(f.open, flight)
	close(flight)
}

// inProgress returns the flights that have not ended.
func (f *flights) inProgress() []chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Keys(f.open))
}

// await waits for some flights, and fails if any has failed since failureCount
// returned failures. The caller's own must have ended, so that no two wait for each other.
func (f *flights) await(ctx context.Context, others []chan struct{}, failures uint64) error {
	for _, flight := range others {
		select {
		case <-flight:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if f.failureCount() != failures {
		return errOtherFailed
	}
	return nil
}
