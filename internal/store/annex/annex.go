// Package annex keeps what comes with samples but is not one: metric metadata,
// exemplars and receipts. All are bounded, live in memory, and are made durable as
// Updates: in the write-ahead log, and in one file at each flush.
package annex

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
)

const (
	// MaxVariants is how many descriptions of one metric are kept.
	MaxVariants = 4
	// MaxMetadataBytes is the longest name, help and unit that are kept, together.
	MaxMetadataBytes = 4096
	// maxSeriesBytes is the longest label set that an exemplar is kept for.
	maxSeriesBytes = 4096
)

// Limits bounds an Annex. Beyond them the oldest entries go. Zero keeps nothing.
type Limits struct {
	Metadata, Exemplars int
}

// Annex is safe for concurrent use.
type Annex struct {
	limits Limits

	mu        sync.RWMutex
	variants  map[string][]metadata.Metadata
	arrivals  []Metadata // oldest first
	exemplars exemplarSet
	receipts  receipts
	version   uint64
}

// New returns an empty Annex.
func New(limits Limits) *Annex {
	return &Annex{limits: limits, variants: map[string][]metadata.Metadata{}}
}

// Wants reports whether m would change the Annex.
func (a *Annex) Wants(m Metadata) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.wants(m)
}

func (a *Annex) wants(m Metadata) bool {
	return a.limits.Metadata > 0 && m.Family != "" && len(m.Family)+len(m.Help)+len(m.Unit) <= MaxMetadataBytes &&
		!slices.Contains(a.variants[m.Family], m.Metadata)
}

// Apply adds updates.
func (a *Annex) Apply(u *Updates) {
	if u.Empty() {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.version++
	a.receipts.add(u.Receipts)
	for _, m := range u.Metadata {
		a.addMetadata(m)
	}
	for _, e := range u.Exemplars {
		a.addExemplar(e)
	}
}

func (a *Annex) addMetadata(m Metadata) {
	if !a.wants(m) {
		return
	}
	switch {
	case len(a.variants[m.Family]) == MaxVariants:
		a.forget(slices.IndexFunc(a.arrivals, func(old Metadata) bool { return old.Family == m.Family }))
	case len(a.arrivals) >= a.limits.Metadata:
		a.forget(0)
	}
	a.variants[m.Family], a.arrivals = append(a.variants[m.Family], m.Metadata), append(a.arrivals, m)
}

// forget removes an arrival that is the oldest of its family.
func (a *Annex) forget(at int) {
	family := a.arrivals[at].Family
	a.variants[family] = a.variants[family][1:]
	if len(a.variants[family]) == 0 {
		delete(a.variants, family)
	}
	copy(a.arrivals[1:], a.arrivals[:at])
	a.arrivals = a.arrivals[1:]
}

func (a *Annex) addExemplar(e Exemplar) {
	if e.Series.ByteSize() <= maxSeriesBytes {
		a.exemplars.add(e, a.limits.Exemplars)
	}
}

// Contents returns updates that rebuild the Annex, and a number that changes with it.
func (a *Annex) Contents() (Updates, uint64) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return Updates{slices.Clone(a.arrivals), a.exemplars.all(), a.receipts.all()}, a.version
}

// DeleteExemplars removes the exemplars for which doomed is true, and reports whether there were any.
func (a *Annex) DeleteExemplars(doomed func(Exemplar) bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := a.exemplars.all()
	kept := slices.DeleteFunc(all, doomed)
	if len(kept) == len(all) {
		return false
	}
	a.exemplars = exemplarSet{}
	a.version++
	for _, e := range kept {
		a.addExemplar(e)
	}
	return true
}

// Metadata returns the descriptions of one metric family or, for "", of all, sorted by family.
func (a *Annex) Metadata(family string) (found []Metadata) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	families := []string{family}
	if family == "" {
		families = slices.SortedFunc(maps.Keys(a.variants), cmp.Compare)
	}
	for _, family := range families {
		for _, m := range slices.Backward(a.variants[family]) {
			found = append(found, Metadata{family, m})
		}
	}
	return found
}

// ExemplarQuerier implements storage.ExemplarQueryable.
func (a *Annex) ExemplarQuerier(ctx context.Context) (storage.ExemplarQuerier, error) {
	return chargedQuerier{a, ctx}, nil
}
