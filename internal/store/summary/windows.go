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

func (w Windows) alignedTo(interval int64) bool {
	return w.FirstEnd%interval == 0 && w.Count > 1 && w.Step%interval == 0
}

// fit reports whether the windows' edges may all fall on the slots of such intervals.
func (w Windows) fit(need Need, interval int64) bool {
	edge := w.Length % interval
	return need != NeedAll && w.alignedTo(interval) &&
		(need == NeedLast || need == NeedLastTwo || edge == 0 || !need.folds() && edge <= marks[slotMark5m])
}

// Suit reports whether it is worth looking for summaries of half hours.
func (w Windows) Suit(need Need) bool {
	long := w.Length >= longWindow && (w.Count == 1 || w.Step >= longWindow)
	return w.fit(need, Interval) || long && need > NeedLastTwo
}

// SuitFine reports whether it is worth looking for fine summaries.
func (w Windows) SuitFine(need Need) bool {
	mint, maxt := w.Span()
	return w.fit(need, FineInterval) && maxt-mint >= longWindow
}
