package activity

import "time"

// periods is how many make the span of a history. Old queries leave it a period at a time.
const periods = 4

// history has the sums of at least its span, and of at most one period more.
type history struct {
	span    time.Duration
	started time.Time
	ring    [periods + 1]period
}

type period struct {
	start            time.Time
	queries, clients table
}

// numberAt counts from the start of the process, so that setting the clock changes nothing.
func (h *history) numberAt(now time.Time) int { return int(now.Sub(h.started) / (h.span / periods)) }

func (h *history) startOf(number int) time.Time {
	return h.started.Add(time.Duration(number) * (h.span / periods))
}

func (h *history) add(now time.Time, at keys, q *Running) {
	number := h.numberAt(now)
	p := &h.ring[number%len(h.ring)]
	if start := h.startOf(number); !p.start.Equal(start) {
		*p = period{start: start}
	}
	sum := Sum{Client: q.Client.whole(), Count: 1, Cost: q.Cost, MaxSeconds: q.Seconds, Last: seconds(now)}
	if q.Failed {
		sum.Failures = 1
	}
	ofClient := sum
	sum.Kind, sum.Client, sum.Text, sum.Times = q.Kind, q.Client, q.Text, q.Times
	p.queries.addBounded(at.query, sum)
	p.clients.addBounded(at.client, ofClient)
}

// total returns a copy of all periods as one.
func (h *history) total(now time.Time) period {
	total := period{start: h.startOf(max(h.numberAt(now)-periods, 0))}
	for i := range h.ring {
		if p := &h.ring[i]; !p.start.Before(total.start) {
			total.queries.merge(&p.queries)
			total.clients.merge(&p.clients)
		}
	}
	return total
}
