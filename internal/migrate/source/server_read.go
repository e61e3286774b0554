package source

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
)

// serverReader reads one part of a server.
type serverReader struct {
	*server
	sink Sink
	// counted is at least the samples that have come of those that the server is asked to count.
	counted int64
}

// readDay reads a span, and compares what came with the server's own count.
func (r *serverReader) readDay(ctx context.Context, whole timespan.Span) error {
	expected := r.count(ctx, whole)
	for from := whole.Min; from <= whole.Max; {
		var window timespan.Span
		err := r.options.Retry.Do(ctx, func() (err error) {
			window, err = r.readNext(ctx, timespan.Of(from, whole.Max))
			return err
		})
		if err != nil {
			return fmt.Errorf("read from %s on: %w", formatTime(from), err)
		}
		from = window.Max + 1
		r.sink.Progress(from - whole.Min)
	}
	if r.product == victoriaMetrics && len(r.options.Selectors) == 0 {
		if err := r.readNameless(ctx, whole); err != nil {
			return fmt.Errorf("read the series without a name from %s on: %w", formatTime(whole.Min), err)
		}
	}
	// New samples raise a count and retention lowers it, so what was there throughout is the lower of two.
	if r.counted < expected && r.counted < r.count(ctx, whole) {
		r.sink.Omit(fmt.Sprintf("the server counts %s samples of %s from %s, and gave only %s",
			units.Count(expected), selectorText(r.countedSeries()), formatSpan(whole), units.Count(r.counted)))
	}
	return ctx.Err()
}

// readNameless is for VictoriaMetrics, which stores such series, but may have too many others to find them.
func (r *serverReader) readNameless(ctx context.Context, s timespan.Span) error {
	nameless := []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, anySeries.Name, "")}
	return r.options.Retry.Do(ctx, func() error {
		err := r.protocol.read(ctx, nameless, s, delivery{warn: r.omit, add: func(series *Series) error {
			if series.Labels.Has(anySeries.Name) {
				return nil
			}
			series.clip(s)
			return httpapi.Permanent(r.sink.Add(series))
		}})
		if isRefusal(err) {
			return nil
		}
		return err
	})
}

var upSeries = labels.MustNewMatcher(labels.MatchEqual, anySeries.Name, "up")

// countedSeries is only `up` in PromQL, which cannot count over series that differ in nothing but their names.
func (v *server) countedSeries() []*labels.Matcher {
	if v.product == victoriaMetrics {
		return v.selectors[0]
	}
	return append(slices.Clone(v.selectors[0]), upSeries)
}

// count returns 0 where the server cannot tell. It leaves out staleness markers,
// and the first millisecond, on which versions of PromQL differ.
func (v *server) count(ctx context.Context, s timespan.Span) int64 {
	counted := v.countedSeries()
	if v.product == adapter {
		counted = append(counted, usage.Ignore)
	}
	expression := fmt.Sprintf("sum(count_over_time(%s[%dms]))", selectorText(counted), s.Max-s.Min)
	answer, err := get[instantVector](ctx, v.client, "query", instantQuery(expression, s.Max))
	if err != nil || len(answer.Data.Result) != 1 {
		return 0
	}
	return int64(answer.Data.Result[0].Value.Value)
}

// readGap asks at once for a time that should be empty. Only Prometheus must answer: others limit the length of a query.
func (r *serverReader) readGap(ctx context.Context, gap timespan.Span) error {
	return r.options.Retry.Do(ctx, func() error {
		err := r.readWindow(ctx, gap)
		if r.product == otherProduct && isRefusal(err) && !isDenial(err) {
			return nil
		}
		return err
	})
}

// readNext reads the start of rest, and returns how far that went. A server
// that refuses may have a limit on samples, so it is asked for less.
func (r *serverReader) readNext(ctx context.Context, rest timespan.Span) (timespan.Span, error) {
	for {
		window, start := timespan.Of(rest.Min, min(rest.Min+r.window-1, rest.Max)), time.Now()
		err := r.readWindow(ctx, window)
		if err == nil && time.Since(start) < quickAnswer {
			r.window = min(2*r.window, r.maxWindow)
		}
		if err == nil || httpapi.IsPermanent(err) || isDenial(err) || r.window <= minute {
			return window, err
		}
		r.window /= 2
		if httpapi.StatusOf(err) == 0 || isBusy(err) {
			return window, err
		}
		r.maxWindow = r.window
	}
}

var (
	seriesLimit = regexp.MustCompile(`(?i)matching time ?series|unique time ?series|(max|number of|too many)[ -]series`)
	anyLimit    = regexp.MustCompile(`(?i)limit|exceed`)
)

// readWindow asks for fewer series at a time where a shorter window would not help.
func (r *serverReader) readWindow(ctx context.Context, window timespan.Span) error {
	var counted int64
	for i := 0; i < len(r.shares); {
		more, err := r.readShare(ctx, r.shares[i], window)
		if err == nil {
			counted += more
			i++
			continue
		}
		isTooMany := httpapi.Says(err, seriesLimit) || r.window <= minute && isRefusal(err) && httpapi.Says(err, anyLimit)
		if !isTooMany || window.Max-window.Min >= day {
			return err
		}
		if r.product == victoriaMetrics && r.isEmpty(ctx, r.shares[i], window) {
			i++
			continue
		}
		smaller := r.split(ctx, r.shares[i], window)
		if smaller == nil {
			return err
		}
		r.shares = slices.Replace(r.shares, i, i+1, smaller...)
	}
	r.counted += counted
	return nil
}

func (r *serverReader) readShare(ctx context.Context, of share, window timespan.Span) (counted int64, _ error) {
	err := r.protocol.read(ctx, r.matchersOf(of), window, delivery{warn: r.omit, add: func(s *Series) error {
		if matchesAny(s.Labels, r.selectors[:of.selector]) {
			return nil
		}
		if r.restore != nil {
			s.Labels = r.restore(s.Labels)
		}
		s.clip(window)
		if r.product == victoriaMetrics || upSeries.Matches(s.Labels.Get(upSeries.Name)) {
			counted += int64(s.Count())
		}
		return httpapi.Permanent(r.sink.Add(s))
	}})
	return counted, err
}

// omit takes a warning of the server's for a sign that the answer lacks something.
func (r *serverReader) omit(warning string) {
	if !slices.Contains(r.warnings, warning) {
		const remembered = 100
		r.warnings = append(r.warnings[max(0, len(r.warnings)-remembered):], warning)
		r.sink.Omit(fmt.Sprintf("the server says: %.600s", r.client.Hide(warning)))
	}
}

// clip drops the samples outside a window, which the next or the last one has.
func (s *Series) clip(to timespan.Span) {
	s.HasCutChunks = false
	for i := range s.Chunks {
		c := &s.Chunks[i]
		s.HasCutChunks = s.HasCutChunks || c.MinTime < to.Min || c.MaxTime > to.Max
		c.MinTime, c.MaxTime = max(c.MinTime, to.Min), min(c.MaxTime, to.Max)
	}
	if s.Samples.Len() > 0 && slices.IsSorted(s.Samples.Times) {
		from, _ := slices.BinarySearch(s.Samples.Times, to.Min)
		end, _ := slices.BinarySearch(s.Samples.Times, to.Max+1)
		s.Samples = s.Samples.Slice(from, end)
	}
}
