// Package usage records when each metric was last queried, and how often.
//
// A selector that names its metrics is counted at once. Any other, such as
// {job="node"}, waits until Resolve has looked up which metrics it reads.
//
// Invariant: a metric that the record lacks has not been queried after Since.
// Whatever a bound makes the record forget moves Since forward.
package usage

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
)

const (
	// MaxMetrics bounds the record. Beyond it, the tenth that was queried longest ago goes.
	MaxMetrics = 50_000
	// maxNameBytes is how much of a name is kept. Longer ones that start alike share an entry.
	maxNameBytes = 200
	// maxWaiting and maxWaitingBytes bound the selectors that wait for Resolve.
	maxWaiting      = 1000
	maxWaitingBytes = 4 << 20
)

// Ignore keeps a selector out of the record, and is met by every series. The cost page's graphs have it.
var Ignore = labels.MustNewMatcher(labels.MatchEqual, "__ignore_usage__", "")

// Use is what is known of one metric.
type Use struct {
	// Last is in milliseconds.
	Last    int64
	Queries int64
}

// Record is safe for concurrent use.
type Record struct {
	now func() time.Time

	mu           sync.Mutex // guards the rest
	since        int64
	metrics      map[string]*Use
	waiting      map[string]*selector
	waitingBytes int
	changed      bool
}

// selector is one that waits for Resolve, with all the time that it was asked for.
type selector struct {
	Use
	matchers   []*labels.Matcher
	mint, maxt int64
}

// New returns a Record that begins now.
func New(now func() time.Time) *Record {
	return &Record{now: now, since: now().UnixMilli(), metrics: map[string]*Use{}, waiting: map[string]*selector{}, changed: true}
}

func keyOf(name string) string { return name[:min(len(name), maxNameBytes)] }

// Of returns the use of a metric, which is zero if it was not queried.
func (r *Record) Of(name string) Use {
	r.mu.Lock()
	defer r.mu.Unlock()
	if use := r.metrics[keyOf(name)]; use != nil {
		return *use
	}
	return Use{}
}

// Since returns the time from which no query is missing, in milliseconds.
func (r *Record) Since() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.since
}

// namesOf returns the metrics that a selector names, or nil.
func namesOf(matchers []*labels.Matcher) []string {
	for _, m := range matchers {
		switch {
		case m.Name != model.MetricNameLabel:
		case m.Type == labels.MatchEqual:
			return []string{m.Value}
		case m.Type == labels.MatchRegexp && len(m.SetMatches()) > 0:
			return m.SetMatches()
		}
	}
	return nil
}

// takesAll reports whether a selector is plainly of all series, as that of an
// export is. Counting it would hide the metrics that nobody reads.
func takesAll(matchers []*labels.Matcher) bool {
	return !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool {
		anyValue := m.Type == labels.MatchRegexp && m.Value == ".*"
		anyName := m.Name == model.MetricNameLabel && (m.Type == labels.MatchRegexp && m.Value == ".+" || m.Type == labels.MatchNotEqual && m.Value == "")
		return !anyValue && !anyName
	})
}

// Note records one query, whose selectors read from mint to maxt.
func (r *Record) Note(mint, maxt int64, selectors ...[]*labels.Matcher) {
	var names []string
	unnamed := map[string][]*labels.Matcher{}
	for _, matchers := range selectors {
		if slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return m.Name == Ignore.Name }) {
			continue
		}
		if named := namesOf(matchers); named != nil {
			names = append(names, named...)
		} else if !takesAll(matchers) {
			unnamed[fmt.Sprint(matchers)] = matchers
		}
	}
	slices.Sort(names)
	once := Use{Last: r.now().UnixMilli(), Queries: 1}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range slices.Compact(names) {
		r.add(name, once)
	}
	for text, matchers := range unnamed {
		r.wait(text, &selector{once, matchers, mint, maxt})
	}
}

func (u *Use) add(other Use) {
	u.Last = max(u.Last, other.Last)
	u.Queries += other.Queries
}

func (r *Record) add(name string, use Use) {
	r.changed = true
	key := keyOf(name)
	if known := r.metrics[key]; known != nil {
		known.add(use)
		return
	}
	if len(r.metrics) >= MaxMetrics {
		r.forgetOldest()
	}
	r.metrics[strings.Clone(key)] = &use
}

func (r *Record) forgetOldest() {
	times := make([]int64, 0, len(r.metrics))
	for _, use := range r.metrics {
		times = append(times, use.Last)
	}
	slices.Sort(times)
	cut := times[len(times)/10]
	maps.DeleteFunc(r.metrics, func(_ string, use *Use) bool { return use.Last <= cut })
	r.missed(cut)
}

// missed notes that a query at the given time is not in the record.
func (r *Record) missed(at int64) {
	r.since = max(r.since, at)
	r.changed = true
}

func (r *Record) wait(text string, s *selector) {
	known := r.waiting[text]
	switch {
	case known != nil:
		known.add(s.Use)
		known.mint, known.maxt = min(known.mint, s.mint), max(known.maxt, s.maxt)
	case len(r.waiting) < maxWaiting && r.waitingBytes+len(text) <= maxWaitingBytes:
		r.waiting[text] = s
		r.waitingBytes += len(text)
	default:
		r.missed(s.Last)
	}
}

// Resolve counts the selectors that name no metric. Those that it cannot look up go on waiting.
func (r *Record) Resolve(ctx context.Context, db storage.Queryable) {
	r.mu.Lock()
	waiting := r.waiting
	r.waiting, r.waitingBytes = map[string]*selector{}, 0
	r.mu.Unlock()
	for text, s := range waiting {
		names, err := s.metricsIn(ctx, db)
		r.mu.Lock()
		if err != nil {
			r.wait(text, s)
		}
		for _, name := range names {
			r.add(name, s.Use)
		}
		r.mu.Unlock()
	}
}

func (s *selector) metricsIn(ctx context.Context, db storage.Queryable) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	q, err := db.Querier(s.mint, s.maxt)
	if err != nil {
		return nil, err
	}
	defer q.Close()
	names, _, err := q.LabelValues(ctx, model.MetricNameLabel, nil, s.matchers...)
	return names, err
}
