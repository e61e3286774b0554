package peer

import "github.com/dexor-adapter/dexor-adapter/internal/base/timespan"

// maxUnsteady is how many rounds a difference may keep changing before it is pulled all the same.
const maxUnsteady = 3

// arrivals follows differences from round to round. One that still changes is
// mostly a request that has reached one node and is on its way to the other.
type arrivals map[timespan.Span]arrival

type arrival struct {
	theirs, ours int64
	rounds       int
	steady       bool
}

// next returns them as of a new round.
func (before arrivals) next(differences []difference) arrivals {
	now := make(arrivals, len(differences))
	for _, d := range differences {
		was := before[d.times]
		isSame := was.rounds > 0 && was.theirs == d.theirs && was.ours == d.ours
		now[d.times] = arrival{d.theirs, d.ours, was.rounds + 1, isSame || was.rounds >= maxUnsteady}
	}
	return now
}
