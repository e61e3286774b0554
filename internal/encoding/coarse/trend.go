package coarse

// Trend counts the moves of a series, which tell a counter from a gauge.
type Trend struct {
	Samples, Rises, Falls int
	// Resets are the falls to less than a quarter.
	Resets   int
	Negative bool
	previous float64
}

// Add counts a value.
func (t *Trend) Add(v float64) {
	if !Finite(v) {
		return
	}
	switch {
	case t.Samples == 0:
	case v > t.previous:
		t.Rises++
	case v < t.previous:
		t.Falls++
		if v < t.previous/4 {
			t.Resets++
		}
	}
	t.Samples++
	t.Negative = t.Negative || v < 0
	t.previous = v
}

// MayCount reports whether the values could be those of a counter.
func (t *Trend) MayCount() bool {
	return !t.Negative && (t.Falls <= 1+t.Rises/64 || t.Falls == t.Resets && t.Falls <= 1+t.Rises/4)
}
