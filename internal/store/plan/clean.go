package plan

import (
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// drops takes the blocks that have nothing visible, damaged ones too.
func (p *planner) drops() []Job {
	oldest, _ := p.removable.Bounds()
	var dead []manifest.Block
	for _, b := range p.Manifest.Blocks {
		coversAll := func(t manifest.Tombstone) bool { return t.TakesAllSeries() && t.Times.Covers(b.Span()) }
		if (b.MaxTime < oldest || slices.ContainsFunc(p.tombstonesOf(&b), coversAll)) && !p.Avoid(&b) && !p.isLater(&b) {
			dead = append(dead, b)
		}
	}
	if len(dead) == 0 {
		return nil
	}
	return []Job{{Kind: Drop, Inputs: dead, Cutoff: p.removable}}
}

// cleanings has retention first, as a delete over years is a long row of jobs.
func (p *planner) cleanings() []Job {
	var expired, deleted []Job
	for _, b := range p.Manifest.Blocks {
		if b.Moved > 0 || !p.isFree(&b) {
			continue
		}
		tombstones := p.tombstonesOf(&b)
		isCut := slices.ContainsFunc(tombstones, func(t manifest.Tombstone) bool { return len(t.Matchers) == 0 })
		if isCut || p.expiryDue(&b) {
			expired = append(expired, p.job(Expire, b.Shard, b))
		} else if len(tombstones) > 0 {
			deleted = append(deleted, p.job(Delete, b.Shard, b))
		}
	}
	return append(expired, deleted...)
}

// ExpiredSince returns the part of b's time in which samples kept for age may
// have expired since it was last trimmed.
func ExpiredSince(b *manifest.Block, cutoff *retention.Cutoff, age time.Duration) timespan.Span {
	expired := timespan.Before(retention.Oldest(cutoff.Now, age)).Within(b.Span())
	if b.Trimmed == cutoff.Fingerprint() {
		expired.Min = max(expired.Min, retention.Oldest(b.TrimmedAt, age))
	}
	return expired
}

// expiryDue reports whether enough of b has expired to rewrite it.
func (p *planner) expiryDue(b *manifest.Block) bool {
	if _, highest := p.removable.Bounds(); highest <= b.MinTime {
		return false
	}
	return slices.ContainsFunc(p.removable.Ages(), func(age time.Duration) bool {
		return p.isWorthRewriting(Cleaning, b, ExpiredSince(b, &p.removable, age), age)
	})
}

// longestStep makes a full partition take three rewrites before it is dropped.
const longestStep = 7 * 24 * time.Hour

// isWorthRewriting reports whether a part of b's time, which has reached an age, is
// a quarter of b's time and of that age, or the last of b. Ahead of time any is.
func (p *planner) isWorthRewriting(lane Lanes, b *manifest.Block, reached timespan.Span, age time.Duration) bool {
	step := max(b.Span().Length()/4, float64(min(age/4, longestStep).Milliseconds()))
	return !reached.IsEmpty() && (p.Ahead&lane != 0 || reached.Max == b.MaxTime || reached.Length() >= step)
}
