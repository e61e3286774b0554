package peer

import (
	"maps"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
)

const (
	// wholeHour stands in place of the number of a part.
	wholeHour = -1
	// maxRemembered bounds the hours whose parts a backlog remembers. The others are read once more if they change.
	maxRemembered = 512
)

// backlog is the hours of a peer's tally that may have something that the store lacks.
type backlog struct {
	own *tally.Tally
	// line and version are the peer's, and doubts is that of own when the backlog began.
	line, version, doubts uint64
	hours                 map[int64]*tally.Hour
	// taken has the peer's sums of the parts that need no more work.
	taken map[int64]*tally.Parts
}

func newBacklog(own *tally.Tally) *backlog {
	return &backlog{own: own, doubts: own.Doubts(), hours: map[int64]*tally.Hour{}, taken: map[int64]*tally.Parts{}}
}

func (b *backlog) add(changes *tally.Changes) {
	b.line, b.version = changes.Line, changes.Version
	for _, h := range changes.Hours {
		b.hours[h.Number] = &h
	}
}

// difference is an hour or a part whose sums are not the same on both nodes.
type difference struct {
	times timespan.Span
	hour  *tally.Hour
	part  int
	// theirs and ours are the samples that each has taken.
	theirs, ours int64
}

// isSmall reports whether the store has about the share of the peer's samples that it usually keeps, or more.
// Such a difference is mostly no gap, but another replica of a pair, or what a rule drops here.
func (d *difference) isSmall(usualShare float64) bool {
	return float64(d.theirs)*usualShare <= float64(d.ours)*17/16
}

// differences returns them from the newest back, and drops the hours that have none.
// unwanted is the time of which the store takes nothing.
func (b *backlog) differences(unwanted timespan.Set) (all []difference) {
	for _, number := range slices.Backward(slices.Sorted(maps.Keys(b.hours))) {
		found, counted := b.compare(b.hours[number])
		found = slices.DeleteFunc(found, func(d difference) bool { return unwanted.Covers(d.times) })
		if all = append(all, found...); counted && len(found) == 0 {
			delete(b.hours, number)
		}
	}
	return all
}

func (b *backlog) compare(theirs *tally.Hour) (found []difference, counted bool) {
	ours, mark, counted := b.own.Hour(theirs.Number, b.line)
	if !counted {
		return nil, false
	}
	total := theirs.Total()
	if total == ours.Total() || total == mark.Total {
		b.take(theirs, wholeHour)
		return nil, true
	}
	if !slices.Contains([]tally.Sum{{}, ours.Base, ours.Total(), mark.Base, mark.Total}, theirs.Base) {
		return []difference{{theirs.Times(), theirs, wholeHour, total.Samples, ours.Total().Samples}}, true
	}
	taken := tally.Hour{Parts: b.taken[theirs.Number]}
	for part := tally.PartsPerHour - 1; part >= 0; part-- {
		switch sum := theirs.Part(part); sum {
		case tally.Sum{}, taken.Part(part):
		case ours.Part(part):
			b.take(theirs, part)
		default:
			found = append(found, difference{theirs.PartTimes(part), theirs, part, sum.Samples, ours.Part(part).Samples})
		}
	}
	if len(found) == 0 {
		b.mark(theirs)
	}
	return found, true
}

func (b *backlog) mark(theirs *tally.Hour) {
	b.own.SetMark(theirs.Number, tally.Mark{Line: b.line, Base: theirs.Base, Total: theirs.Total()}, b.doubts)
}

func (b *backlog) take(theirs *tally.Hour, part int) {
	if theirs.Parts == nil {
		return
	}
	taken := b.taken[theirs.Number]
	if taken == nil {
		taken = new(tally.Parts)
		b.taken[theirs.Number] = taken
	}
	if part == wholeHour {
		*taken = *theirs.Parts
	} else {
		taken[part] = theirs.Parts[part]
	}
}

// settle notes that some differences have been pulled.
func (b *backlog) settle(pulled []difference) {
	for _, d := range pulled {
		if b.take(d.hour, d.part); d.part == wholeHour {
			b.mark(d.hour)
		}
	}
}

// trim forgets the parts of the oldest hours that are done.
func (b *backlog) trim() {
	if len(b.taken) <= maxRemembered {
		return
	}
	for _, number := range slices.Sorted(maps.Keys(b.taken))[:len(b.taken)-maxRemembered/2] {
		if b.hours[number] == nil {
			delete(b.taken, number)
		}
	}
}
