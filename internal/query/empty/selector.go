package empty

import (
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// allTime is wider than any real data, and narrow enough to add durations to.
var allTime = timespan.Of(math.MinInt64/16, math.MaxInt64/16)

// maxExamples is how many series are asked whether something has removed their samples.
const maxExamples = 20

// reading is what a selector reads.
type reading struct {
	// part is the selector, or the range selector around it.
	part     parser.Expr
	selector *parser.VectorSelector
	matchers []*labels.Matcher
	// asked is where the part is evaluated, and at the same after its offset and @.
	asked, at grid
	// window is how far each step looks back.
	window  int64
	isRange bool
}

func (in *inquiry) readingOf(part parser.Expr, selector *parser.VectorSelector, at grid) reading {
	r := reading{part, selector, selector.LabelMatchers, at, at.moved(selector.Timestamp, selector.OriginalOffset), in.Lookback.Milliseconds(), false}
	if ranged, ok := part.(*parser.MatrixSelector); ok {
		r.window, r.isRange = ranged.Range.Milliseconds(), true
	}
	return r
}

func (r reading) span() timespan.Span { return timespan.Of(r.at.start-r.window+1, r.at.end) }

func (in *inquiry) explainSelector(part parser.Expr, selector *parser.VectorSelector, at grid) error {
	r := in.readingOf(part, selector, at)
	last, found, err := in.latest(r.matchers, r.span())
	switch {
	case err != nil:
		return err
	case !found:
		return in.explainNoSamples(r)
	case last <= r.at.start:
		// The first step would see it, were it not for a stale marker.
		in.report(part, OtherTime, r.goBackTo(last, allTime), "These series had ended: their sender marked them as stale after their last sample, at %s.", formatTime(last))
		return nil
	}
	return in.explainMissed(r, last)
}

// explainMissed is for samples that lie between the steps.
func (in *inquiry) explainMissed(r reading, sample int64) error {
	message := fmt.Sprintf("There are samples in this time, such as one at %s, but they lie between the steps. ", formatTime(sample))
	step, wider := formatDuration(r.at.step), r.at.step+r.window
	var fix *Fix
	switch {
	case sample > r.at.lastStep():
		message += fmt.Sprintf("The steps are %s apart, and the last is at %s.", step, formatTime(r.at.lastStep()))
	case r.isRange:
		message += fmt.Sprintf("The steps are %s apart, and each sees only the %s before it.", step, formatDuration(r.window))
		fix = in.try(r.part, in.rewindowed(r.part, wider), r.asked, fmt.Sprintf("Use [%s]", formatDuration(wider)))
	default:
		message += fmt.Sprintf("The steps are %s apart, and each looks back %s (query.lookback_delta), or to where a series was marked as stale.", step, formatDuration(r.window))
		windowed := &parser.MatrixSelector{VectorSelector: r.selector, Range: milliseconds(r.at.step)}
		fix = in.try(r.part, in.replacing(r.part, "last_over_time("+windowed.String()+")"), r.asked, "Use last_over_time")
	}
	if fix == nil {
		fix = goTo(sample-r.window, sample, r.at)
	}
	in.report(r.part, MissedBySteps, fix, "%s", message)
	return nil
}

// explainNoSamples is for a selector that has no sample anywhere in the time that it reads.
func (in *inquiry) explainNoSamples(r reading) error {
	books, span := in.Store.Books(), r.span()
	examples, err := books.Examples(in.ctx, r.matchers, span, maxExamples)
	if err == nil && len(examples) == 0 {
		examples, err = books.Examples(in.ctx, r.matchers, allTime, maxExamples)
	}
	if err != nil {
		return err
	}
	if len(examples) == 0 {
		return in.explainUnknown(r)
	}
	var lifetime timespan.Span
	if lifetime.Min, lifetime.Max, err = books.Lifetime(in.ctx, r.matchers); err != nil {
		return err
	}
	before, hasBefore, err := in.latest(r.matchers, lifetime.Within(timespan.Before(span.Min)).Within(allTime))
	if err != nil {
		return err
	}
	after, hasAfter, err := in.earliest(r.matchers, lifetime.Within(timespan.After(span.Max)).Within(allTime))
	if err != nil {
		return err
	}
	var fix *Fix
	if hasBefore && (!hasAfter || span.Min-before <= after-span.Max) {
		fix = r.goBackTo(before, lifetime)
	} else if hasAfter {
		fix = r.goOnTo(after, lifetime)
	}
	if !hasBefore && !hasAfter {
		span = lifetime // whatever the time, all that is stored is hidden
	}
	if in.reportRemoval(r, examples, span, fix) {
		return nil
	}
	if hasBefore && hasAfter {
		return in.explainGap(r, before, after, fix)
	}
	switch {
	case hasBefore:
		in.report(r.part, OtherTime, fix, "These series have no samples %s. Their last is at %s.", r.when(), formatTime(before))
	case hasAfter:
		in.report(r.part, OtherTime, fix, "These series have no samples %s. Their first is at %s.", r.when(), formatTime(after))
	default:
		in.report(r.part, Undetermined, nil, "These series are stored, but have no samples that a query can see.")
	}
	return nil
}

// explainGap tells a pause from the ordinary time between two samples.
func (in *inquiry) explainGap(r reading, before, after int64, fix *Fix) error {
	spacing, err := in.spacing(r.matchers, before)
	if err != nil {
		return err
	}
	if after-before > spacing*3/2 {
		in.report(r.part, OtherTime, fix, "These series have no samples %s. They have a gap from %s to %s.", r.when(), formatTime(before), formatTime(after))
		return nil
	}
	wider := 2 * spacing
	change, label, limit := in.rewindowed(r.part, wider), fmt.Sprintf("Use [%s]", formatDuration(wider)), "the window is only "+formatDuration(r.window)
	if !r.isRange {
		windowed := &parser.MatrixSelector{VectorSelector: r.selector, Range: milliseconds(wider)}
		change, label = in.replacing(r.part, "last_over_time("+windowed.String()+")"), "Use last_over_time"
		limit = fmt.Sprintf("a query looks back only %s (query.lookback_delta)", formatDuration(r.window))
	}
	in.report(r.part, ShortWindow, in.try(r.part, change, r.asked, label), "The samples are %s apart, and %s.", formatDuration(spacing), limit)
	return nil
}

// when names the time that is read, as it may not be the one on show.
func (r reading) when() string {
	if r.at.shift == 0 && !r.at.pinned {
		return "in this time"
	}
	return fmt.Sprintf("from %s to %s, where the query's offset or @ puts it", formatTime(r.span().Min-1), formatTime(r.at.end))
}

// goBackTo ends the time at a sample. It keeps the range, as far as the series reach.
func (r reading) goBackTo(last int64, lifetime timespan.Span) *Fix {
	return goTo(max(last-(r.at.end-r.at.start), min(lifetime.Min, last-minute)), last, r.at)
}

func (r reading) goOnTo(first int64, lifetime timespan.Span) *Fix {
	length := r.at.end - r.at.start
	if r.isRange {
		length = max(length, r.window-1)
	}
	end := min(first+length, lifetime.Max)
	return goTo(max(min(first, end-minute), end-(r.at.end-r.at.start)), end, r.at)
}

// reportRemoval reports whether retention or a delete has taken what some series had within some times.
func (in *inquiry) reportRemoval(r reading, examples []store.Example, within timespan.Span, fix *Fix) bool {
	for _, example := range examples {
		lost := within
		if example.Times.Overlaps(within) {
			lost = within.Within(example.Times)
		}
		removals := in.Store.Books().Removals(example.Labels)
		// A delete from the start of the time shown leaves the window before it, so the end decides.
		if i := slices.IndexFunc(removals, func(removal store.Removal) bool { return removal.Times.Holds(lost.Max) }); i >= 0 {
			cause, message := describeRemoval(removals[i])
			if fix != nil {
				fix.Label = "Go to what is kept"
			}
			in.report(r.part, cause, fix, "%s", message)
			return true
		}
	}
	return false
}

func describeRemoval(removal store.Removal) (Cause, string) {
	times := removal.Times
	switch {
	case removal.Kind == order.Cut:
		return Expired, fmt.Sprintf("All samples up to %s were removed, to keep the store within retention.size.", formatTime(times.Max))
	case removal.Kind == order.Expiry && removal.Age > 0:
		return Expired, fmt.Sprintf("Retention keeps these series for %s, so it hides all their samples before %s. The setting is retention.time, or the retention rule that they match.",
			formatDuration(removal.Age.Milliseconds()), formatTime(times.Max+1))
	case removal.Kind == order.Expiry:
		return Expired, fmt.Sprintf("The samples before %s expired while retention was shorter.", formatTime(times.Max+1))
	}
	// Prometheus's clients say "all time" with years far beyond these.
	const remote = 10_000 * 365 * day
	message := "An admin has deleted the samples of " + formatSelector(removal.Matchers)
	if times.Min > -remote {
		message += " from " + formatTime(times.Min)
	}
	if times.Max < remote {
		message += " up to " + formatTime(times.Max)
	}
	return Deleted, message + "."
}
