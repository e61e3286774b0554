package summary

// Windows are evenly spaced spans of time. Each has its end and not its start.
type Windows struct {
	FirstEnd, Step, Length int64
	Count                  int
}

// End returns the end of window i.
func (w Windows) End(i int) int64 { return w.FirstEnd + int64(i)*w.Step }

// Start returns the last time before window i.
func (w Windows) Start(i int) int64 { return w.End(i) - w.Length }

// Span returns the first and the last time in any window.
func (w Windows) Span() (mint, maxt int64) { return w.Start(0) + 1, w.End(w.Count - 1) }

// Slice returns windows [from, to).
func (w Windows) Slice(from, to int) Windows {
	return Windows{w.End(from), w.Step, w.Length, to - from}
}

// EndingFrom returns the first window that ends at or after t, or Count.
func (w Windows) EndingFrom(t int64) int {
	switch {
	case t <= w.FirstEnd:
		return 0
	case t > w.End(w.Count-1):
		return w.Count
	}
	return int((t - w.FirstEnd + w.Step - 1) / w.Step)
}

// Meet reports whether any window has a time from mint to maxt inclusive.
func (w Windows) Meet(mint, maxt int64) bool {
	i := w.EndingFrom(mint)
	return i < w.Count && w.Start(i) < maxt
}

// longWindow is the length from which summaries pay even if the samples around
// each edge must be read. It is more than most chunks cover.
const longWindow = 24 * Interval

// Suit reports whether it is worth looking for summaries.
func (w Windows) Suit(need Need) bool {
	aligned := w.FirstEnd%Interval == 0 && w.Count > 1 && w.Step%Interval == 0
	edge := w.Length % Interval
	switch {
	case need == NeedAll:
		return false
	case need == NeedLast || need == NeedLastTwo:
		return aligned
	case aligned && (edge == 0 || !need.folds() && edge <= marks[slotMark5m]):
		return true
	}
	return w.Length >= longWindow && (w.Count == 1 || w.Step >= longWindow)
}
