// Package ageing lets old values lose detail, within stated bounds. It keeps
// every series and timestamp. docs/ageing.md has the promises.
//
// Every bound is local, as queries take differences: leeway.go has that of a
// precision, resolve.go the figures of a resolution, and exact.go and names.go
// what neither may touch.
//
// Each block carries its [History]. A [Rewrite] reads blocks twice: a survey
// tells counters from gauges and finds the series that must be treated alike,
// and then each series is aged window by window, by only as much as its
// samples have not been aged before. So errors do not add up.
package ageing

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Level is how much detail a sample has lost. The zero Level is exact.
type Level struct {
	Precision float64
	// Resolution is in milliseconds.
	Resolution int64
}

// then returns the level after ageing by next. A resolution can follow only
// one whose intervals make up its own: others would not find their figures.
func (l Level) then(next Level) Level {
	l.Precision = max(l.Precision, next.Precision)
	if l.Resolution == 0 || next.Resolution > 0 && next.Resolution%l.Resolution == 0 {
		l.Resolution = next.Resolution
	}
	return l
}

// Pass says that some rules were applied, at the time Now, to the samples from
// MinTime to MaxTime.
type Pass struct {
	Rules            []retention.AgeingRule
	Now              int64
	MinTime, MaxTime int64
}

// LastDue returns the last timestamp that a rule reaches at a time. It ends an
// interval, so that none is aged in two parts.
func LastDue(rule *retention.AgeingRule, now int64) int64 {
	if rule.Exact && rule.After == 0 {
		return math.MaxInt64
	}
	unit := cmp.Or(rule.Resolution, time.Minute).Milliseconds()
	last := now - rule.After.Milliseconds()
	return last - (last%unit+unit)%unit
}

// levelAt returns the level that the pass gives a sample, whose series meets the given rules.
func (p *Pass) levelAt(rules []*retention.AgeingRule, t int64) (l Level) {
	if t < p.MinTime || t > p.MaxTime {
		return l
	}
	for _, rule := range rules {
		if t > LastDue(rule, p.Now) {
			continue
		}
		if rule.Exact {
			break
		}
		l = Level{cmp.Or(l.Precision, rule.Precision), cmp.Or(l.Resolution, rule.Resolution.Milliseconds())}
	}
	return l
}

func (p *Pass) encodedRules() []byte { return (&retention.Lifecycle{Ageing: p.Rules}).AppendTo(nil) }

func (p *Pass) sameRules(other *Pass) bool {
	return bytes.Equal(p.encodedRules(), other.encodedRules())
}

// orderly reports whether samples only get coarser as the rules fall due. Then
// a pass says all that earlier ones with the same rules do.
func (p *Pass) orderly() bool {
	for _, early := range p.Rules {
		for _, late := range p.Rules {
			finer := late.Exact || late.Precision > 0 && late.Precision < early.Precision || early.Resolution > 0 && late.Resolution%early.Resolution != 0
			if late.After > early.After && !early.Exact && finer {
				return false
			}
		}
	}
	return true
}

// replaces reports whether p says all that an earlier pass does.
func (p *Pass) replaces(earlier *Pass) bool {
	covers := p.MinTime <= earlier.MinTime && earlier.MaxTime <= p.MaxTime
	return covers && p.sameRules(earlier) && (p.Now == earlier.Now || p.orderly())
}

// History is the passes that a block's samples have been through, oldest first.
// It may claim more than was done, as for a window that stayed exact, never less.
type History []Pass

// With returns the history of a block made of two others.
func (h History) With(other History) (joined History) {
	passes := slices.Concat(h, other)
	slices.SortStableFunc(passes, func(a, b Pass) int { return cmp.Compare(a.Now, b.Now) })
	for _, p := range passes {
		// Only neighbours: a pass with other rules between them depends on the order.
		for i := len(joined) - 1; i >= 0 && p.sameRules(&joined[i]); i-- {
			if p.replaces(&joined[i]) {
				joined = slices.Delete(joined, i, i+1)
			}
		}
		joined = append(joined, p)
	}
	return joined
}

// Done returns the last timestamp up to which the rule of a pass, given by its
// place, has been applied to the pass's time before.
func (h History) Done(p *Pass, rule int) int64 {
	done := int64(math.MinInt64)
	for i := range h {
		if h[i].MinTime <= p.MinTime && p.MaxTime <= h[i].MaxTime && h[i].sameRules(p) {
			done = max(done, LastDue(&p.Rules[rule], h[i].Now))
		}
	}
	return done
}

// Reaches reports whether a pass has covered any of the time from mint to maxt.
func (h History) Reaches(mint, maxt int64) bool {
	return slices.ContainsFunc(h, func(p Pass) bool { return p.MinTime <= maxt && mint <= p.MaxTime })
}

// Resolutions returns those that its samples may have, in milliseconds.
func (h History) Resolutions() (all []int64) {
	for _, p := range h {
		for _, rule := range p.Rules {
			if rule.Resolution > 0 && p.MinTime <= LastDue(&rule, p.Now) {
				all = append(all, rule.Resolution.Milliseconds())
			}
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// Encode returns the history as blocks and the manifest store it: nothing if it is empty.
func (h History) Encode() (stored []byte) {
	for _, p := range h {
		stored = append(stored, p.encodedRules()...)
		for _, t := range [...]int64{p.Now, p.MinTime, p.MaxTime} {
			stored = binary.AppendVarint(stored, t)
		}
	}
	return stored
}

// Decode reads what Encode wrote.
func Decode(stored []byte) (h History, _ error) {
	r := wire.NewReader(stored)
	for r.Len() > 0 {
		h = append(h, Pass{Rules: retention.ReadLifecycle(&r).Ageing, Now: r.Varint(), MinTime: r.Varint(), MaxTime: r.Varint()})
	}
	if err := r.Err(); err != nil {
		return nil, fmt.Errorf("the account of a block's ageing: %w", err)
	}
	return h, nil
}

// timeline is the levels of one series over time. Its last step has no end.
type timeline []step

type step struct {
	last  int64
	level Level
}

// timeline returns the levels of a series.
func (h History) timeline(ls labels.Labels) (line timeline) {
	ends := []int64{math.MaxInt64}
	rules := make([][]*retention.AgeingRule, len(h))
	for i := range h {
		p := &h[i]
		ends = append(ends, max(p.MinTime, math.MinInt64+1)-1, p.MaxTime)
		for j := range p.Rules {
			if serieskey.LabelsMatch(ls, p.Rules[j].Matchers) {
				rules[i], ends = append(rules[i], &p.Rules[j]), append(ends, LastDue(&p.Rules[j], p.Now))
			}
		}
	}
	slices.Sort(ends)
	for _, last := range slices.Compact(ends) {
		var level Level
		for i := range h {
			level = level.then(h[i].levelAt(rules[i], last))
		}
		if len(line) > 0 && line[len(line)-1].level == level {
			line = line[:len(line)-1]
		}
		line = append(line, step{last, level})
	}
	return line
}

func (l timeline) at(t int64) Level {
	for len(l) > 1 && l[0].last < t {
		l = l[1:]
	}
	return l[0].level
}

// within returns the steps that meet [mint, maxt], the last one ending at maxt.
func (l timeline) within(mint, maxt int64) (steps timeline) {
	for _, s := range l {
		if s.last >= mint {
			steps = append(steps, step{min(s.last, maxt), s.level})
		}
		if s.last >= maxt {
			break
		}
	}
	return steps
}

// Coarsest returns the most that a series may have lost from mint to maxt.
func (h History) Coarsest(ls labels.Labels, mint, maxt int64) (l Level) {
	for _, s := range h.timeline(ls).within(mint, maxt) {
		l = l.Max(s.level)
	}
	return l
}

// Max returns the larger precision and the larger resolution.
func (l Level) Max(other Level) Level {
	return Level{max(l.Precision, other.Precision), max(l.Resolution, other.Resolution)}
}

// Changes reports whether the pass would age a series from mint to maxt further than h has.
func (h History) Changes(p *Pass, ls labels.Labels, mint, maxt int64) bool {
	return changes(h.timeline(ls), History{*p}.timeline(ls), mint, maxt)
}

func changes(prior, target timeline, mint, maxt int64) bool {
	return slices.ContainsFunc(slices.Concat(prior.within(mint, maxt), target.within(mint, maxt)), func(s step) bool {
		return prior.at(s.last).then(target.at(s.last)) != prior.at(s.last)
	})
}
