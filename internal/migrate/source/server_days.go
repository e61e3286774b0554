package source

import (
	"context"
	"fmt"
	"math"
	"time"
)

// span is a time from mint to maxt, both included.
type span struct{ mint, maxt int64 }

var (
	// VictoriaMetrics takes the time 0 to mean its default.
	searchFrom = time.Unix(1, 0).UnixMilli()
	searchTo   = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
	// blindFrom is before Prometheus was first released.
	blindFrom = time.Date(2012, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
)

// searched returns the time that is looked up: what is selected of 1970 to 2200.
func (v *server) searched() span {
	return span{min(max(v.options.MinTime, searchFrom), searchTo), max(min(v.options.MaxTime, searchTo), searchFrom)}
}

// findDays returns the days on which the server may have samples, and the gaps
// around them that must be asked for all the same: Prometheus's look-ups do not
// show the out-of-order samples that it has in memory.
func (v *server) findDays(ctx context.Context) (days, gaps []span, _ error) {
	searched := v.searched()
	// A server that has labels even in the last minute of 2199 ignores the time that it is asked for.
	ignoresTime, err := v.hasSeries(ctx, span{searchTo - minute, searchTo})
	if err != nil && !isRefusal(err) {
		return nil, nil, fmt.Errorf("find the days with samples: %w", err)
	}
	if err == nil && !ignoresTime {
		days, err = v.bisect(ctx, searched)
	} else {
		days, err = v.guessDays(searched), nil
	}
	switch v.product {
	case victoriaMetrics:
		return days, nil, err // it would go through all series that it ever had
	case prometheus, adapter:
		searched = span{max(v.options.MinTime, math.MinInt64/2), min(v.options.MaxTime, math.MaxInt64/2)}
	}
	return days, searched.without(days), err
}

func (v *server) guessDays(whole span) []span {
	if v.options.MinTime == math.MinInt64 {
		whole.mint = blindFrom
		v.options.warnf("%s does not tell where its samples start, so every day since 2012 is asked for: --start saves that time", v.client)
	}
	if v.options.MaxTime == math.MaxInt64 {
		// VictoriaMetrics takes samples up to two days ahead.
		whole.maxt = time.Now().UnixMilli() + 2*day
	}
	return whole.days()
}

func (s span) days() (days []span) {
	for start := floorTo(s.mint, day); start <= s.maxt; start += day {
		days = append(days, span{max(start, s.mint), min(start+day-1, s.maxt)})
	}
	return days
}

// without returns the rest of s. taken is in time order.
func (s span) without(taken []span) (rest []span) {
	for _, t := range taken {
		if before := (span{s.mint, min(s.maxt, t.mint-1)}); before.mint <= before.maxt {
			rest = append(rest, before)
		}
		s.mint = max(s.mint, t.maxt+1)
	}
	if s.mint <= s.maxt {
		rest = append(rest, s)
	}
	return rest
}

func (v *server) hasSeries(ctx context.Context, s span) (bool, error) {
	names, err := ask[[]string](ctx, v, "labels", s.query(nil))
	return len(names) > 0, err
}

// bisect looks only at the server's index, and skips the time in which that has nothing.
func (v *server) bisect(ctx context.Context, s span) ([]span, error) {
	if s.mint > s.maxt {
		return nil, nil
	}
	found, err := v.hasSeries(ctx, s)
	switch {
	case err != nil && !isRefusal(err):
		return nil, fmt.Errorf("find the days with samples: %w", err)
	case err == nil && !found: // a refusal, as of too long a time, proves nothing
		return nil, nil
	}
	first, last := floorTo(s.mint, day), floorTo(s.maxt, day)
	if first == last {
		return []span{s}, nil
	}
	middle := floorTo(first+(last-first)/2, day) + day
	before, err := v.bisect(ctx, span{s.mint, middle - 1})
	if err != nil {
		return nil, err
	}
	after, err := v.bisect(ctx, span{middle, s.maxt})
	return append(before, after...), err
}
