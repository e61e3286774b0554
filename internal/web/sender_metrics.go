package web

import (
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// settleTime is how long a sender must have written to be missed, and how long it may overlap with its successor.
	settleTime = 5 * time.Minute
	// missedFor is longer than the alert in deploy/ looks back.
	missedFor = 6 * time.Hour
)

var lastWriteDesc = prometheus.NewDesc("dexor_sender_last_write_timestamp_seconds",
	"When a sender last had a write accepted, or 0 if no more are expected: it is new, or another has taken its place.", []string{"address", "program"}, nil)

// stint is the time in which one program at one address has had writes accepted.
type stint struct {
	address, program string
	first, last      time.Time
}

// stints returns the recent ones, by their end. An upgrade does not make a new one.
func (s *senders) stints(now time.Time) (all []*stint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	byName := map[senderName]*stint{}
	for _, from := range s.known {
		if from.Accepted == 0 || now.Sub(from.lastAccepted) > missedFor {
			continue
		}
		program, _, _ := strings.Cut(from.Agent, "/")
		name := senderName{strings.ToValidUTF8(from.Address, "?"), strings.ToValidUTF8(program, "?")}
		known := byName[name]
		if known == nil {
			known = &stint{name.address, name.agent, from.firstAccepted, from.lastAccepted}
			byName[name], all = known, append(all, known)
		}
		if from.firstAccepted.Before(known.first) {
			known.first = from.firstAccepted
		}
		if from.lastAccepted.After(known.last) {
			known.last = from.lastAccepted
		}
	}
	slices.SortFunc(all, func(a, b *stint) int { return a.last.Compare(b.last) })
	return all
}

// expected returns, for each recent sender, its last write, or the zero time if no more are expected.
// A pod that moves comes back under another address, so each newcomer relieves one sender of the same program.
func (s *senders) expected(now time.Time) map[senderName]time.Time {
	all := s.stints(now)
	newcomers := slices.SortedFunc(slices.Values(all), func(a, b *stint) int { return a.first.Compare(b.first) })
	lastWrites := map[senderName]time.Time{}
	for _, old := range all {
		name := senderName{old.address, old.program}
		lastWrites[name] = time.Time{}
		if old.last.Sub(old.first) < settleTime {
			continue
		}
		successor := slices.IndexFunc(newcomers, func(next *stint) bool {
			return next.program == old.program && next.first.After(old.last.Add(-settleTime)) && next.last.After(old.last)
		})
		if successor >= 0 {
			newcomers = slices.Delete(newcomers, successor, successor+1)
		} else {
			lastWrites[name] = old.last
		}
	}
	return lastWrites
}

// Describe implements prometheus.Collector.
func (*senders) Describe(to chan<- *prometheus.Desc) { to <- lastWriteDesc }

// Collect implements prometheus.Collector.
func (s *senders) Collect(to chan<- prometheus.Metric) {
	for name, last := range s.expected(time.Now()) {
		to <- prometheus.MustNewConstMetric(lastWriteDesc, prometheus.GaugeValue, float64(max(last.Unix(), 0)), name.address, name.agent)
	}
}
