package store

import (
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	// A refusal is noted for the whole refusalStep that it lies in, in milliseconds, so that a flood seldom changes the record.
	refusalStep = 5 * 60_000
	// Beyond maxRefusedValues, a refusal counts for all values of the label.
	maxRefusedValues = 64
	maxRefusalSpans  = 64
)

// refusals remembers when the limits have refused new series, so that no peer
// brings those. Each commit adds them to the manifest.
type refusals struct {
	mu sync.Mutex // guards these
	// times has the zero Label for those of all series.
	times   map[labels.Label]timespan.Set
	changed bool
}

// note takes the first refused sample of a series. Its others in the request go unseen.
func (r *refusals) note(of labels.Label, t, now int64) {
	first := max(min(t, now), 0)
	last := min(now, first+senderBacklog.Milliseconds())
	times := timespan.Of(first-first%refusalStep, last-last%refusalStep+refusalStep-1)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.times[of] == nil && len(r.times) >= maxRefusedValues {
		of = labels.Label{}
	}
	if r.times[of].Covers(times) {
		return
	}
	if r.times == nil {
		r.times = map[labels.Label]timespan.Set{}
	}
	of.Value = strings.Clone(of.Value)
	r.times[of], r.changed = r.times[of].With(times).Blurred(maxRefusalSpans), true
}

func (r *refusals) exclusions() (all manifest.Exclusions) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for of, times := range r.times {
		e := manifest.Exclusion{Times: times, OfNewSeries: true}
		if of.Name != "" {
			e.Matchers = []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, of.Name, of.Value)}
		}
		all = append(all, e)
	}
	return all
}

// commit makes them durable now, if there are new ones.
func (r *refusals) commit(c *catalog.Catalog) error {
	if !r.setChanged(false) {
		return nil
	}
	err := c.Edit(func(*manifest.Manifest) {})
	if err != nil {
		r.setChanged(true)
	}
	return err
}

func (r *refusals) setChanged(changed bool) (was bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was, r.changed = r.changed, changed
	return was
}

// Exclusions returns what no peer may bring, and the number of the last change that this accounts for.
func (s *Store) Exclusions() (_ manifest.Exclusions, seen uint64) {
	m := s.Books().Manifest()
	return slices.Concat(m.Exclusions, s.limit.refusals.exclusions()), m.Sequence
}
