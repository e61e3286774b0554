package compact

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// board lets jobs run side by side: it keeps them off each other's blocks, and
// within one bound of memory together.
type board struct {
	mu      sync.Mutex // guards running and changed. The catalog's locks are taken under it.
	running []*job
	// changed is closed when a job ends.
	changed chan struct{}
	// claimed is the bytes that the running jobs may still write.
	claimed atomic.Int64
}

// take returns the job that pick chooses among the blocks that are not busy,
// and nil if there is none. With patient it first waits for all other jobs,
// which may leave work.
func (b *board) take(ctx context.Context, maxMemory int64, patient bool, pick func(busy func(*manifest.Block) bool) (*job, error)) (*job, error) {
	for {
		j, wait, err := b.tryTake(maxMemory, pick)
		if wait == nil || j == nil && !patient {
			return j, err
		}
		select {
		case <-wait:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryTake returns a channel if the result may be another once a running job has
// ended. A job that comes with one has not been taken, for want of memory.
func (b *board) tryTake(maxMemory int64, pick func(busy func(*manifest.Block) bool) (*job, error)) (*job, <-chan struct{}, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	j, err := pick(b.isBusy)
	if err != nil {
		return nil, nil, err
	}
	if len(b.running) > 0 && (j == nil || !b.hasMemoryFor(j, maxMemory)) {
		if b.changed == nil {
			b.changed = make(chan struct{})
		}
		return j, b.changed, nil
	}
	if j != nil {
		b.running = append(b.running, j)
	}
	return j, nil, nil
}

func (b *board) isBusy(in *manifest.Block) bool {
	return slices.ContainsFunc(b.running, func(j *job) bool { return j.reads(in.ID) })
}

func (b *board) hasMemoryFor(next *job, maxMemory int64) bool {
	needed := next.memory(maxMemory)
	for _, j := range b.running {
		needed += j.memory(maxMemory)
	}
	return maxMemory == 0 || needed <= maxMemory || next.drop
}

func (b *board) finish(j *job) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.running = slices.DeleteFunc(b.running, func(other *job) bool { return other == j })
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}
