package source

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

var (
	// VictoriaMetrics takes the time 0 to mean its default.
	searchFrom = time.Unix(1, 0).UnixMilli()
	searchTo   = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
	// blindFrom is before Prometheus was first released.
	blindFrom = time.Date(2012, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
)

// searched returns the time that is looked up: what is selected of 1970 to 2200.
func (v *server) searched() timespan.Span {
	return timespan.Of(min(max(v.options.MinTime, searchFrom), searchTo), max(min(v.options.MaxTime, searchTo), searchFrom))
}

// findDays returns the days on which the server may have samples, and the gaps
// around them that must be asked for all the same: Prometheus's look-ups do not
// show the out-of-order samples that it has in memory.
func (v *server) findDays(ctx context.Context) (days, gaps []timespan.Span, _ error) {
	searched := v.searched()
	// A server that has labels even in the last minute of 2199 ignores the time that it is asked for.
	ignoresTime, err := v.hasSeries(ctx, timespan.Of(searchTo-minute, searchTo))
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
		searched = timespan.Of(max(v.options.MinTime, math.MinInt64/2), min(v.options.MaxTime, math.MaxInt64/2))
	}
	return days, timespan.SetOf(searched).Without(days...), err
}

func (v *server) guessDays(whole timespan.Span) []timespan.Span {
	if v.options.MinTime == math.MinInt64 {
		whole.Min = blindFrom
		v.options.warnf("%s does not tell where its samples start, so every day since 2012 is asked for: --start saves that time", v.client)
	}
	if v.options.MaxTime == math.MaxInt64 {
		// VictoriaMetrics takes samples up to two days ahead.
		whole.Max = time.Now().UnixMilli() + 2*day
	}
	return daysOf(whole)
}

func daysOf(s timespan.Span) (days []timespan.Span) {
	for start := floorTo(s.Min, day); start <= s.Max; start += day {
		days = append(days, timespan.Of(max(start, s.Min), min(start+day-1, s.Max)))
	}
	return days
}

func (v *server) hasSeries(ctx context.Context, s timespan.Span) (bool, error) {
	names, err := ask[[]string](ctx, v, "labels", lookUpQuery(s, nil))
	return len(names) > 0, err
}

// bisect looks only at the server's index, and skips the time in which that has nothing.
func (v *server) bisect(ctx context.Context, s timespan.Span) ([]timespan.Span, error) {
	if s.Min > s.Max {
		return nil, nil
	}
	found, err := v.hasSeries(ctx, s)
	switch {
	case err != nil && !isRefusal(err):
		return nil, fmt.Errorf("find the days with samples: %w", err)
	case err == nil && !found: // a refusal, as of too long a time, proves nothing
		return nil, nil
	}
	first, last := floorTo(s.Min, day), floorTo(s.Max, day)
	if first == last {
		return []timespan.Span{s}, nil
	}
	middle := floorTo(first+(last-first)/2, day) + day
	before, err := v.bisect(ctx, timespan.Of(s.Min, middle-1))
	if err != nil {
		return nil, err
	}
	after, err := v.bisect(ctx, timespan.Of(middle, s.Max))
	return append(before, after...), err
}
