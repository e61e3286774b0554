package compact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// drop picks the blocks that have nothing visible.
func (r *round) drop() *job {
	oldest, _ := r.cutoff.Bounds()
	var dead []manifest.Block
	for _, b := range r.manifest.Blocks {
		coversAll := func(t manifest.Tombstone) bool {
			return t.TakesAllSeries() && t.MinTime <= b.MinTime && b.MaxTime <= t.MaxTime
		}
		isDead := b.MaxTime < oldest || slices.ContainsFunc(r.manifest.TombstonesOf(&b), coversAll)
		if isDead && !r.failed[b.ID] && !r.busy(&b) {
			dead = append(dead, b)
		}
	}
	if len(dead) == 0 {
		return nil
	}
	return &job{why: "retention", inputs: dead, drop: true}
}

func (c *Compactor) dropBlocks(j *job) error {
	_ = level.Info(c.logger).Log("msg", "Dropping blocks past retention", "blocks", len(j.inputs), "bytes", sum(j.inputs, bytesOf))
	return c.Catalog.Edit(func(m *manifest.Manifest) {
		m.Blocks = slices.DeleteFunc(m.Blocks, func(b manifest.Block) bool { return j.reads(b.ID) })
	})
}

// clean picks a block that may have deleted or expired samples. Retention
// comes first, as a delete over years is a long row of jobs.
func (r *round) clean() *job {
	var deleted *job
	for _, b := range r.manifest.Blocks {
		if b.Moved > 0 || r.unusable(&b) {
			continue
		}
		tombstones := r.manifest.TombstonesOf(&b)
		isCut := slices.ContainsFunc(tombstones, func(t manifest.Tombstone) bool { return len(t.Matchers) == 0 })
		if isCut || expiryDue(&b, &r.cutoff, r.hurry) {
			return &job{why: "retention", inputs: []manifest.Block{b}, shard: b.Shard, onlyIfHidden: true}
		}
		if len(tombstones) > 0 && deleted == nil {
			deleted = &job{why: "delete", inputs: []manifest.Block{b}, shard: b.Shard, onlyIfHidden: true}
		}
	}
	return deleted
}

// longestExpiryStep makes a full partition take three rewrites before it is dropped.
const longestExpiryStep = 7 * 24 * time.Hour

// ExpiredSince returns the part of b's time in which samples kept for age may
// have expired since it was last trimmed. That is none unless from < to.
func ExpiredSince(b *manifest.Block, cutoff *retention.Cutoff, age time.Duration) (from, to int64) {
	from, to = b.MinTime, retention.Oldest(cutoff.Now, age)
	if b.Trimmed == cutoff.Fingerprint() {
		from = max(from, retention.Oldest(b.TrimmedAt, age))
	}
	if from > b.MaxTime {
		return from, from
	}
	return from, to
}

// expiryDue reports whether enough of b has expired to rewrite it.
func expiryDue(b *manifest.Block, cutoff *retention.Cutoff, hurry bool) bool {
	if _, highest := cutoff.Bounds(); highest <= b.MinTime {
		return false
	}
	return slices.ContainsFunc(cutoff.Ages(), func(age time.Duration) bool {
		from, to := ExpiredSince(b, cutoff, age)
		return worthRewriting(b, from, to, age, hurry)
	})
}

// worthRewriting reports whether the time [from, to), which has reached an age,
// is a quarter of b's time and of that age, or the last of b. With hurry any is.
func worthRewriting(b *manifest.Block, from, to int64, age time.Duration, hurry bool) bool {
	step := max((float64(b.MaxTime)-float64(b.MinTime))/4, float64(min(age/4, longestExpiryStep).Milliseconds()))
	return from < to && (hurry || to > b.MaxTime || float64(to)-float64(from) >= step)
}

// hidesAny reports whether the index shows something hidden. For a delete it
// reads only the series that meet its matchers.
func (in *input) hidesAny(ctx context.Context) (bool, error) {
	var selectors [][]*labels.Matcher
	for _, t := range in.mask.Tombstones {
		selectors = append(selectors, t.Matchers)
	}
	if _, highest := in.mask.Bounds(); in.MinTime < highest {
		selectors = [][]*labels.Matcher{nil}
	}
	for _, matchers := range selectors {
		series := in.reader.Select(ctx, math.MinInt64, math.MaxInt64, matchers)
		for series.Next() {
			if in.mask.Hides(series.Labels, series.Entry.MinTime, series.Entry.MaxTime) {
				return true, nil
			}
		}
		if series.Err() != nil {
			return false, series.Err()
		}
	}
	return false, nil
}

// Uncleanable returns an error for each damaged block whose deleted samples are still on disk.
func (c *Compactor) Uncleanable() error {
	st := c.Catalog.Current()
	if st == nil {
		return catalog.ErrClosed
	}
	var errs []error
	for _, b := range st.Manifest.Blocks {
		if len(st.Manifest.TombstonesOf(&b)) > 0 && c.Catalog.Damage.Has(b.Name()) {
			errs = append(errs, fmt.Errorf("%s is damaged and cannot be rewritten: its deleted samples stay hidden; see \"dexor-adapter verify --salvage\"", b.Name()))
		}
	}
	return errors.Join(errs...)
}
