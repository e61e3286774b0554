package delta

import (
	"context"
	"slices"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Adder adds deltas to the series of one store. The zero value is ready.
type Adder struct {
	mu   sync.Mutex // guards these
	busy map[uint64]bool
	// changed is closed when series are let go or a debt is made.
	changed chan struct{}
	debts   []debt
}

// debt is a commit that failed. It may be in the log all the same, and come back
// at a restart, so its series stay busy until it has been made good. No new work
// starts before that, so there are no more debts than requests ran at once.
type debt struct {
	series []uint64
	writes []write
}

// claim returns once the caller alone may work on some series.
func (a *Adder) claim(ctx context.Context, db *store.Store, series []uint64) error {
	for {
		owed, changed := a.tryClaim(series)
		switch {
		case owed != nil:
			if _, err := commit(db, owed.writes); err != nil {
				a.release(nil, owed)
				return err
			}
			a.release(owed.series, nil)
		case changed == nil:
			return nil
		default:
			select {
			case <-changed:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// tryClaim returns a debt to pay first, or what to wait for, or neither if the series are now the caller's.
func (a *Adder) tryClaim(series []uint64) (*debt, <-chan struct{}) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.debts) > 0 {
		owed := a.debts[0]
		a.debts = slices.Delete(a.debts, 0, 1)
		return &owed, nil
	}
	if a.busy == nil {
		a.busy, a.changed = map[uint64]bool{}, make(chan struct{})
	}
	if slices.ContainsFunc(series, func(id uint64) bool { return a.busy[id] }) {
		return nil, a.changed
	}
	for _, id := range series {
		a.busy[id] = true
	}
	return nil, nil
}

// release lets go of series, and leaves a debt if that is not nil.
func (a *Adder) release(series []uint64, owed *debt) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, id := range series {
		delete(a.busy, id)
	}
	if owed != nil {
		a.debts = append(a.debts, *owed)
	}
	close(a.changed)
	a.changed = make(chan struct{})
}
