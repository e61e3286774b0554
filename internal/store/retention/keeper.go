package retention

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"
)

// Keeper holds a store's policy and its clock. It is safe for concurrent use.
type Keeper struct {
	Clock *Clock

	wall   func() time.Time
	policy atomic.Pointer[Policy]
}

// NewKeeper returns a Keeper that keeps everything. wall is the system clock.
func NewKeeper(clock *Clock, wall func() time.Time) *Keeper {
	k := &Keeper{Clock: clock, wall: wall}
	k.Set(Policy{})
	return k
}

// Set replaces the policy.
func (k *Keeper) Set(policy Policy) { k.policy.Store(&policy) }

// Policy returns the policy.
func (k *Keeper) Policy() *Policy { return k.policy.Load() }

// Now returns the time to expire by.
func (k *Keeper) Now() int64 { return k.Clock.Now(k.wall().UnixMilli()) }

// Cutoff is a policy at one moment: it says where each series begins.
type Cutoff struct {
	Policy *Policy
	Now    int64
}

// OldestOf returns the first timestamp that is kept of a series.
func (c *Cutoff) OldestOf(ls labels.Labels) int64 { return c.Policy.OldestOf(ls, c.Now) }

// Bounds returns the lowest and the highest result of OldestOf.
func (c *Cutoff) Bounds() (lowest, highest int64) { return c.Policy.Bounds(c.Now) }

// Hidden returns what queries must not show.
func (k *Keeper) Hidden() Cutoff { return Cutoff{k.Policy(), k.Now()} }

// Removable returns what may leave the disk, and need not reach it.
func (k *Keeper) Removable() Cutoff { return k.Hidden() }
