package retention

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// AppendMatchers appends a selector as the manifest stores it.
func AppendMatchers(dst []byte, matchers []*labels.Matcher) []byte {
	dst = wire.AppendCount(dst, len(matchers))
	for _, m := range matchers {
		dst = wire.AppendCount(dst, int(m.Type))
		dst = wire.AppendBytes(dst, m.Name)
		dst = wire.AppendBytes(dst, m.Value)
	}
	return dst
}

// ReadMatchers reads what AppendMatchers wrote.
func ReadMatchers(r *wire.Reader) (matchers []*labels.Matcher) {
	for range r.Count() {
		m, err := labels.NewMatcher(labels.MatchType(r.UpTo(int(labels.MatchNotRegexp))), r.Text(), r.Text())
		if err != nil {
			r.Fail()
			return nil
		}
		matchers = append(matchers, m)
	}
	return matchers
}

func appendDuration(dst []byte, d time.Duration) []byte {
	return wire.AppendCount(dst, d.Milliseconds())
}

func readDuration(r *wire.Reader) time.Duration {
	return time.Duration(r.UpTo(int(math.MaxInt64/time.Millisecond))) * time.Millisecond
}

func appendAgeing(dst []byte, rules []AgeingRule) []byte {
	dst = wire.AppendCount(dst, len(rules))
	for _, rule := range rules {
		exact := 0
		if rule.Exact {
			exact = 1
		}
		dst = AppendMatchers(dst, rule.Matchers)
		dst = appendDuration(dst, rule.After)
		dst = wire.AppendCount(dst, exact)
		dst = wire.AppendFloat(dst, rule.Precision)
		dst = appendDuration(dst, rule.Resolution)
	}
	return dst
}

// AppendTo appends p.
func (p *Lifecycle) AppendTo(dst []byte) []byte {
	dst = appendDuration(dst, p.Age)
	dst = wire.AppendCount(dst, p.Size)
	dst = wire.AppendCount(dst, len(p.Rules))
	for _, rule := range p.Rules {
		dst = AppendMatchers(dst, rule.Matchers)
		dst = appendDuration(dst, rule.Age)
	}
	return appendAgeing(dst, p.Ageing)
}

// ReadLifecycle reads what Lifecycle.AppendTo wrote.
func ReadLifecycle(r *wire.Reader) Lifecycle {
	p := Lifecycle{Age: readDuration(r), Size: int64(r.UpTo(math.MaxInt))}
	for range r.Count() {
		p.Rules = append(p.Rules, Rule{Matchers: ReadMatchers(r), Age: readDuration(r)})
	}
	for range r.Count() {
		p.Ageing = append(p.Ageing, AgeingRule{
			Matchers: ReadMatchers(r), After: readDuration(r), Exact: r.UpTo(1) == 1, Precision: r.Float(), Resolution: readDuration(r),
		})
	}
	return p
}

// AppendTo appends s.
func (s *Standing) AppendTo(dst []byte) []byte {
	dst = s.Lifecycle.AppendTo(dst)
	dst = wire.AppendCount(dst, len(s.Holds))
	for _, h := range s.Holds {
		dst = h.Lifecycle.AppendTo(dst)
		dst = wire.AppendCount(dst, h.Since)
	}
	return dst
}

// ReadStanding reads what Standing.AppendTo wrote.
func ReadStanding(r *wire.Reader) Standing {
	s := Standing{Lifecycle: ReadLifecycle(r)}
	for range r.Count() {
		s.Holds = append(s.Holds, Hold{Lifecycle: ReadLifecycle(r), Since: r.Size()})
	}
	return s
}

// AppendCutoff appends c, which may be nil.
func AppendCutoff(dst []byte, c *Cutoff) []byte {
	if c == nil {
		return wire.AppendCount(dst, 0)
	}
	dst = wire.AppendCount(dst, 1+len(c.Held))
	dst = c.Lifecycle.AppendTo(dst)
	for _, held := range c.Held {
		dst = held.AppendTo(dst)
	}
	return binary.AppendVarint(dst, c.Now)
}

// ReadCutoff reads what AppendCutoff wrote.
func ReadCutoff(r *wire.Reader) *Cutoff {
	var policies []*Lifecycle
	for range r.Count() {
		policies = append(policies, new(ReadLifecycle(r)))
	}
	if len(policies) == 0 {
		return nil
	}
	return &Cutoff{Lifecycle: policies[0], Held: policies[1:], Now: r.Varint()}
}
