package retention

import (
	"sync/atomic"
	"time"
)

// Keeper tells the jobs of a store what has expired. It is safe for concurrent use.
type Keeper struct {
	Clock *Clock

	wall     func() time.Time
	standing atomic.Pointer[Standing]
}

// NewKeeper returns a Keeper that keeps everything. wall is the system clock.
func NewKeeper(clock *Clock, wall func() time.Time) *Keeper {
	k := &Keeper{Clock: clock, wall: wall}
	k.Follow(Standing{})
	return k
}

// Follow takes over a standing that has been stored.
func (k *Keeper) Follow(standing Standing) { k.standing.Store(&standing) }

// Lifecycle returns the latest settings.
func (k *Keeper) Lifecycle() *Lifecycle { return &k.standing.Load().Lifecycle }

// Now returns the time to expire by.
func (k *Keeper) Now() int64 { return k.Clock.Now(k.wall().UnixMilli()) }

// Hidden returns what queries must not show.
func (k *Keeper) Hidden() Cutoff { return k.standing.Load().Hidden(k.Now()) }

// Removable returns what may leave the disk, and need not reach it.
func (k *Keeper) Removable() Cutoff { return k.standing.Load().Removable(k.Now()) }
