package compact

import (
	"context"
	"slices"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

// board lets jobs run side by side: it keeps them off each other's blocks, and
// within one bound of memory together.
type board struct {
	mu      sync.Mutex // guards these. The catalog's locks are taken under it.
	running []*plan.Job
	// waiting counts the callers that wait for a running job. The background lets them go first.
	waiting int
	// changed is closed when a job or a wait ends.
	changed chan struct{}
}

// request is how a caller comes by its next job.
type request struct {
	// jobs returns the plan. It is told which blocks are in running jobs.
	jobs      func(busy func(*manifest.Block) bool) ([]plan.Job, error)
	maxMemory int64
	// urgent goes before those that are not.
	urgent bool
}

// take returns the first job of the plan that can run, and waits if there are
// jobs but none can. It returns nil if there is none.
func (b *board) take(ctx context.Context, r request) (*plan.Job, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for {
		jobs, err := r.jobs(b.isBusy)
		if err != nil || len(jobs) == 0 {
			return nil, err
		}
		at := slices.IndexFunc(jobs, func(j plan.Job) bool { return b.canRun(&j, r.maxMemory) })
		if at >= 0 && (r.urgent || b.waiting == 0) {
			b.running = append(b.running, &jobs[at])
			return &jobs[at], nil
		}
		if err := b.wait(ctx, r.urgent); err != nil {
			return nil, err
		}
	}
}

// wait lets go of mu until something has changed.
func (b *board) wait(ctx context.Context, urgent bool) error {
	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	changed := b.changed
	if urgent {
		b.waiting++
	}
	b.mu.Unlock()
	select {
	case <-changed:
	case <-ctx.Done():
	}
	b.mu.Lock()
	if urgent {
		b.waiting--
		if b.waiting == 0 {
			b.signal()
		}
	}
	return ctx.Err()
}

func (b *board) signal() {
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}

func (b *board) isBusy(in *manifest.Block) bool {
	return slices.ContainsFunc(b.running, func(j *plan.Job) bool { return j.Reads(in.ID) })
}

func (b *board) canRun(next *plan.Job, maxMemory int64) bool {
	if slices.ContainsFunc(next.Inputs, func(in manifest.Block) bool { return b.isBusy(&in) }) {
		return false
	}
	own := next.Memory(maxMemory)
	needed := own
	for _, j := range b.running {
		needed += j.Memory(maxMemory)
	}
	return maxMemory == 0 || own == 0 || needed <= maxMemory
}

func (b *board) finish(j *plan.Job) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.running = slices.DeleteFunc(b.running, func(other *plan.Job) bool { return other == j })
	b.signal()
}
