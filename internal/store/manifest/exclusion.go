package manifest

import (
	"bytes"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Exclusion is samples that the store lacks on purpose, and that no peer may
// bring back. It hides nothing, and outlasts both tombstones and the log of changes.
type Exclusion struct {
	Times    timespan.Set
	Matchers []*labels.Matcher
	// Expired, if not nil, narrows it to what had expired under earlier settings.
	Expired *retention.Cutoff
	// OfNewSeries narrows it to series that were not active then, which a limit refused.
	OfNewSeries bool
}

// Exclusions has the oldest first. Its methods leave it as it is.
type Exclusions []Exclusion

const (
	maxExclusionBytes = 256 << 10
	// blurredSpans bounds the times of those that are no single delete's.
	blurredSpans = 64
)

// TakesAllSeries reports whether e excludes its whole time.
func (e *Exclusion) TakesAllSeries() bool {
	return len(e.Matchers) == 0 && e.Expired == nil && !e.OfNewSeries
}

// With returns the list with more. Beyond its bound, the oldest lose their
// selectors, so it may exclude more than it was given, never less.
func (all Exclusions) With(more ...Exclusion) Exclusions {
	if len(more) == 0 {
		return all
	}
	all = slices.Clone(all)
	for _, e := range more {
		all = all.add(e)
	}
	for excess := len(all.appendTo(nil)) - maxExclusionBytes; excess > 0; {
		at := slices.IndexFunc(all, func(e Exclusion) bool { return len(e.Matchers) > 0 || e.Expired != nil })
		if at < 0 {
			break
		}
		oldest := all[at]
		excess -= len(oldest.appendTo(nil))
		all = slices.Delete(all, at, at+1).add(Exclusion{Times: oldest.Times, OfNewSeries: oldest.OfNewSeries})
	}
	return all
}

// add changes the list in place.
func (all Exclusions) add(e Exclusion) Exclusions {
	if len(e.Times) == 0 {
		return all
	}
	scope, buf := e.appendScope(nil), []byte(nil)
	at := slices.IndexFunc(all, func(other Exclusion) bool {
		buf = other.appendScope(buf[:0])
		return bytes.Equal(buf, scope)
	})
	if at < 0 {
		all, at = append(all, e), len(all)
	}
	same := &all[at]
	if same.Times = same.Times.Union(e.Times); e.OfNewSeries || e.TakesAllSeries() {
		same.Times = same.Times.Blurred(blurredSpans)
	}
	return all
}

// Exclude records what a removal takes, up to a time. A delete without an end
// says nothing of the samples that are yet to be scraped.
func (m *Manifest) Exclude(t Tombstone, until int64) {
	times := timespan.SetOf(t.Times).Without(timespan.After(until))
	m.Exclusions = m.Exclusions.With(Exclusion{Times: times, Matchers: t.Matchers, Expired: t.Expired})
}

func (e *Exclusion) appendScope(dst []byte) []byte {
	ofNewSeries := 0
	if e.OfNewSeries {
		ofNewSeries = 1
	}
	return wire.AppendCount(retention.AppendCutoff(retention.AppendMatchers(dst, e.Matchers), e.Expired), ofNewSeries)
}

func (e *Exclusion) appendTo(dst []byte) []byte { return AppendTimes(e.appendScope(dst), e.Times) }

func (all Exclusions) appendTo(dst []byte) []byte {
	dst = wire.AppendCount(dst, len(all))
	for i := range all {
		dst = all[i].appendTo(dst)
	}
	return dst
}

func readExclusions(r *wire.Reader) (all Exclusions) {
	for range r.Count() {
		all = append(all, Exclusion{Matchers: retention.ReadMatchers(r), Expired: retention.ReadCutoff(r), OfNewSeries: r.UpTo(1) == 1, Times: ReadTimes(r)})
	}
	return all
}

// AppendTimes appends a set.
func AppendTimes(dst []byte, times timespan.Set) []byte {
	dst = wire.AppendCount(dst, len(times))
	for _, s := range times {
		dst = appendTimes(dst, s.Min, s.Max)
	}
	return dst
}

// ReadTimes reads what AppendTimes wrote.
func ReadTimes(r *wire.Reader) (times timespan.Set) {
	for range r.Count() {
		s := timespan.Of(r.Varint(), r.Varint())
		if s.IsEmpty() || len(times) > 0 && s.Min <= times[len(times)-1].Max {
			r.Fail()
			return nil
		}
		times = append(times, s)
	}
	return times
}
