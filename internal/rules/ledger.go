package rules

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// FileName is that of the ledger in the data directory.
const FileName = "rules.json"

const (
	ledgerVersion = 1
	// longestPause is the most time without data that is filled. So one stray timestamp does not start decades of work.
	longestPause = int64(90 * 24 * time.Hour / time.Millisecond)
)

// ledger is the durable state of all recording rules. Its loss costs work, but no result.
type ledger struct {
	Version int    `json:"version"`
	StoreID uint64 `json:"store"`
	// Through is the last number in the store's order of changes that the coverages account for.
	Through uint64 `json:"through"`
	// Data is the time in which the store has had samples.
	Data  timespan.Set `json:"data"`
	Rules []*coverage  `json:"rules"`
	// Ended are rules that are gone, and whose series still lack their stale markers.
	Ended []*coverage `json:"ended,omitempty"`
}

func decodeLedger(contents []byte) (*ledger, error) {
	l := &ledger{}
	if err := json.Unmarshal(contents, l); err != nil {
		return nil, err
	}
	if l.Version != ledgerVersion {
		return nil, fmt.Errorf("it has version %d", l.Version)
	}
	if slices.ContainsFunc(slices.Concat(l.Rules, l.Ended), func(c *coverage) bool { return c == nil || c.Interval <= 0 }) {
		return nil, errors.New("a rule has no interval")
	}
	return l, nil
}

// loadLedger returns a new one if the file is missing, damaged, or not about this state of the store.
func (m *Manager) loadLedger(current *manifest.Manifest) *ledger {
	contents, err := m.store.Books().ReadFile(FileName)
	var l *ledger
	if err == nil {
		l, err = decodeLedger(contents)
	}
	if err == nil && l.StoreID == current.StoreID && l.Through <= current.Sequence {
		return l
	}
	if err == nil {
		err = errors.New("it is of another store, or of a later state of this one")
	}
	if !errors.Is(err, os.ErrNotExist) {
		m.warn("The record of the time that rules have covered cannot be used; their results are checked anew", "file", FileName, "err", err)
	}
	return &ledger{Version: ledgerVersion, StoreID: current.StoreID, Through: current.Sequence}
}

// save writes the ledger if it has changed.
func (m *Manager) save() error {
	m.saving.Lock()
	defer m.saving.Unlock()
	m.mu.Lock()
	contents, err := json.Marshal(m.ledger)
	unused := len(m.ledger.Rules)+len(m.ledger.Ended) == 0 && !m.hadRules
	m.mu.Unlock()
	if err != nil || unused || bytes.Equal(contents, m.saved) {
		return err
	}
	if err := m.store.Books().WriteFile(FileName, contents); err != nil {
		return fmt.Errorf("save the progress of rules: %w", err)
	}
	m.saved = contents
	return nil
}

// noteData adds to the time that has samples.
func (l *ledger) noteData(times ...timespan.Span) {
	for _, s := range times {
		if s = s.Within(allTime); !l.Data.Covers(s) {
			l.Data = l.Data.With(s)
		}
	}
	for i := len(l.Data) - 1; i > 0; i-- {
		if gap := timespan.Of(l.Data[i-1].Max, l.Data[i].Min); gap.Max-gap.Min <= longestPause {
			l.Data = l.Data.With(gap)
		}
	}
}

// assign gives each rule its coverage: its own, or that of the rule which it replaces, or a new one.
func (l *ledger) assign(recorders []*recorder) {
	left := map[signature.Signature]*coverage{}
	for _, c := range l.Rules {
		left[c.Signature] = c
	}
	for _, r := range recorders {
		r.coverage = left[r.signature]
		delete(left, r.signature)
	}
	gone := slices.DeleteFunc(l.Rules, func(c *coverage) bool { return left[c.Signature] == nil })
	l.Ended, l.Rules = append(l.Ended, gone...), nil
	// The likeliest pairs are made first, as many rules share a name.
	for _, needs := range []struct{ labels, group bool }{{true, true}, {true, false}, {false, true}} {
		for _, r := range recorders {
			at := slices.IndexFunc(gone, func(c *coverage) bool {
				return r.coverage == nil && c.Metric == r.Name() && (!needs.group || c.Group == r.group.Name()) &&
					(!needs.labels || c.Constant == r.Labels().String())
			})
			if at >= 0 {
				r.coverage, gone = succeed(gone[at], r), slices.Delete(gone, at, at+1)
			}
		}
	}
	for _, r := range recorders {
		if r.coverage == nil {
			r.coverage = &coverage{}
		}
		r.Signature, r.Metric, r.Constant, r.Group, r.Interval = r.signature, r.Name(), r.Labels().String(), r.group.Name(), r.grid
		l.Rules = append(l.Rules, r.coverage)
		l.Ended = slices.DeleteFunc(l.Ended, func(c *coverage) bool { return c.Signature == r.signature })
	}
}

// succeed returns the coverage of a changed rule, which applies from where the old one ends.
func succeed(old *coverage, r *recorder) *coverage {
	former := append(slices.Clone(old.Former), old.Signature)
	c := &coverage{Former: former[max(len(former)-maxFormer, 0):]}
	for _, s := range old.Covered {
		c.Covered = c.Covered.With(r.grid.within(timespan.Of(s.Min, old.Interval.floor(s.Max))))
	}
	c.Frozen, c.Spoiled = c.Covered, r.grid.align(old.Spoiled)
	c.Failed, c.Failure = r.grid.align(old.Failed), old.Failure
	return c
}
