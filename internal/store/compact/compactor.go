// Package compact carries out the plan: it keeps blocks few and small, takes
// deleted and expired samples off the disk, and ages old ones. Each job writes
// bounded blocks in one pass, and commits them. Package plan decides which.
package compact

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/go-kit/log"
	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// Options is what a Compactor works with.
type Options struct {
	Catalog  *catalog.Catalog
	Keeper   *retention.Keeper
	Room     *room.Account
	Metrics  *task.Metrics
	Settings func() plan.Settings
	// TypeOf returns what metadata says of a metric.
	TypeOf func(metric string) model.MetricType
}

// Compactor is safe for concurrent use.
type Compactor struct {
	Options
	logger log.Logger
	board  board
	held   heldShares

	gate sync.RWMutex // is read-locked by all work, for Pause
}

// New returns a Compactor. It works only when it is called.
func New(options Options) *Compactor {
	return &Compactor{Options: options, logger: options.Catalog.Dir.Logger}
}

// Pause waits for the work in progress, and lets none start until resume is called.
func (c *Compactor) Pause() (resume func()) {
	c.gate.Lock()
	return c.gate.Unlock
}

// goal freezes the time and the sequence.
func (c *Compactor) goal(m *manifest.Manifest, lanes, ahead plan.Lanes) plan.Goal {
	last := m.LastNumber()
	return plan.Goal{
		Lanes: lanes, Ahead: ahead, LastWrite: last, LastRemoval: last,
		Wall: c.Catalog.Now().UnixMilli(), Now: c.Keeper.Now(), Runtime: c.Keeper.Clock.Reading().Runtime,
	}
}

func (c *Compactor) isDamaged(b *manifest.Block) bool { return c.Catalog.Damage.Has(b.Name()) }

// state has no room for merges, and nothing to avoid.
func (c *Compactor) state(m *manifest.Manifest) plan.State {
	held := c.held.of(m)
	return plan.State{
		Manifest: m, Settings: c.Settings(), Damaged: c.isDamaged, Avoid: func(*manifest.Block) bool { return false },
		Held: held.shares, Hits: held.hits, Unflushed: held.unflushed,
	}
}

// jobs returns the plan of this moment.
func (c *Compactor) jobs(goalOf func(*manifest.Manifest) plan.Goal, avoid func(*manifest.Block) bool) ([]plan.Job, error) {
	balance, err := c.Room.Balance()
	st := c.Catalog.Current()
	if st == nil {
		return nil, catalog.ErrClosed
	} else if err != nil {
		return nil, err
	}
	state := c.state(st.Manifest)
	state.MergeRoom, state.Avoid = balance.ForMerge(), avoid
	return plan.Jobs(state, goalOf(st.Manifest)), nil
}

// KeepUp does the work of one lane that is due, and what falls due meanwhile. It goes around blocks that are in other jobs.
func (c *Compactor) KeepUp(ctx context.Context, lane plan.Lanes) error {
	failed := failures{}
	present := func(m *manifest.Manifest) plan.Goal { return c.goal(m, lane, 0) }
	return c.drain(ctx, failed, request{jobs: func(busy func(*manifest.Block) bool) ([]plan.Job, error) {
		return c.jobs(present, func(b *manifest.Block) bool { return failed.has(b) || busy(b) })
	}})
}

// maxCuts ends a call that samples arrive faster than. A cut aims below the limit, so one or two do otherwise.
const maxCuts = 8

// Reach returns once the work is done for all that the store has now, at the
// time that it is now. It waits for those of its jobs that others have begun.
func (c *Compactor) Reach(ctx context.Context, lanes, ahead plan.Lanes) error {
	st := c.Catalog.Current()
	if st == nil {
		return catalog.ErrClosed
	}
	goal, cuts, failed := c.goal(st.Manifest, lanes, ahead), 0, failures{}
	// A cut for the size limit is part of the goal, whoever has made it.
	withCuts := func(m *manifest.Manifest) plan.Goal {
		for _, change := range m.Changes.Since(goal.LastRemoval) {
			if change.Kind == order.Cut && goal.Lanes&plan.Fitting != 0 {
				goal.Lanes, goal.LastRemoval = goal.Lanes|plan.Cleaning, change.Numbers.Last
				cuts++
			}
		}
		if cuts >= maxCuts {
			goal.Lanes &^= plan.Fitting
		}
		return goal
	}
	return c.drain(ctx, failed, request{urgent: true, jobs: func(func(*manifest.Block) bool) ([]plan.Job, error) {
		return c.jobs(withCuts, failed.has)
	}})
}

// failures are left alone for the rest of a call. A block that cannot be read,
// as when the bucket is down, must not hold up the others.
type failures map[manifest.FileID]bool

func (f failures) has(b *manifest.Block) bool { return f[b.ID] }

// drain runs jobs until there is none.
func (c *Compactor) drain(ctx context.Context, failed failures, r request) error {
	c.gate.RLock()
	defer c.gate.RUnlock()
	var errs []error
	for ctx.Err() == nil {
		r.maxMemory = c.Settings().MergeBytes
		j, err := c.board.take(ctx, r)
		if j == nil {
			return errors.Join(append(errs, err)...)
		}
		err = fault.Contain(func() error { return c.run(ctx, j) })
		c.board.finish(j)
		if err != nil && !errors.Is(err, errOutdated) {
			errs = append(errs, c.noteFailure(failed, j, err))
		}
	}
	return errors.Join(append(errs, ctx.Err())...)
}

// noteFailure keeps a job that failed from being picked again, and words its error.
func (c *Compactor) noteFailure(failed failures, j *plan.Job, err error) error {
	// If damage was found, the other inputs can go on without that block.
	blamed := j.Kind != plan.Drop && j.Kind != plan.Cut && slices.ContainsFunc(j.Inputs, func(b manifest.Block) bool { return c.isDamaged(&b) })
	for _, b := range j.Inputs {
		failed[b.ID] = !blamed
	}
	if j.Kind == plan.Cut {
		return fmt.Errorf("apply retention.size: %w", err)
	}
	return fmt.Errorf("rewrite %s (%s): %w", j.Inputs[0].Name(), j.Kind, err)
}

// errOutdated ends a job whose reason has gone while it ran. It is no failure.
var errOutdated = errors.New("the settings have changed since the work was planned")

// commit ends a job, unless it is outdated.
func (c *Compactor) commit(j *plan.Job, update catalog.Update) error {
	update.Check = func(m *manifest.Manifest) error {
		if j.IsOutdated(m) {
			return errOutdated
		}
		return nil
	}
	return c.Catalog.Commit(update)
}
