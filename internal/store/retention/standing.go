package retention

import (
	"slices"
	"time"
)

// DefaultGrace is how long a change of the settings removes nothing.
const DefaultGrace = 24 * time.Hour

// Standing is the policy of a store, and those that it replaced lately. It is
// stored in the manifest, and never changed in place.
type Standing struct {
	Lifecycle Lifecycle
	// Holds is in order of age, oldest first.
	Holds []Hold
}

// Hold is an earlier policy, which protects what it kept until its grace is over.
type Hold struct {
	Lifecycle Lifecycle
	// Since is the Clock's Runtime at which it was replaced.
	Since int64
}

// Left returns how much of a grace the hold has left at the given runtime.
func (h *Hold) Left(runtime int64, grace time.Duration) time.Duration {
	return grace - time.Duration(runtime-h.Since)*time.Millisecond
}

// Hidden returns what queries must not show. A new policy applies to them at
// once, so that a slip is seen while it can still be undone.
func (s *Standing) Hidden(now int64) Cutoff { return Cutoff{Lifecycle: &s.Lifecycle, Now: now} }

// Removable returns what may leave the disk, and need not reach it.
func (s *Standing) Removable(now int64) Cutoff {
	c := s.Hidden(now)
	for i := range s.Holds {
		c.Held = append(c.Held, &s.Holds[i].Lifecycle)
	}
	return c
}

// With returns the standing after a change to next.
func (s *Standing) With(next Lifecycle, runtime int64) Standing {
	holds := slices.DeleteFunc(slices.Clone(s.Holds), func(h Hold) bool { return h.Lifecycle.Equal(&s.Lifecycle) })
	holds = append(holds, Hold{Lifecycle: s.Lifecycle, Since: runtime})
	holds = slices.DeleteFunc(holds, func(h Hold) bool { return next.keepsAllOf(&h.Lifecycle) })
	return Standing{Lifecycle: next, Holds: holds}
}

// Uncovers reports whether next may show samples that could be removed so far.
// Some of them are gone, among them perhaps later writes of those that are left.
func (s *Standing) Uncovers(next *Lifecycle) bool {
	keptAsLong := func(h Hold) bool { return h.Lifecycle.keepsAsLongAs(next) }
	return !s.Lifecycle.keepsAsLongAs(next) && !slices.ContainsFunc(s.Holds, keptAsLong)
}

// Lapsed returns the standing without the holds whose grace is over.
func (s *Standing) Lapsed(runtime int64, grace time.Duration) Standing {
	holds := slices.DeleteFunc(slices.Clone(s.Holds), func(h Hold) bool { return h.Left(runtime, grace) <= 0 })
	return Standing{Lifecycle: s.Lifecycle, Holds: holds}
}
