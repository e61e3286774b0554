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
	if t.Samples == 0 {
		t.previous = v
	}
	t.AddMove(t.previous, v)
	t.previous = v
}

// AddMove counts a value that follows another.
func (t *Trend) AddMove(previous, v float64) {
	switch {
	case v > previous:
		t.Rises++
	case v < previous:
		t.Falls++
		if v < previous/4 {
			t.Resets++
		}
	}
	t.Samples++
	t.Negative = t.Negative || v < 0
}

// MayCount reports whether the values could be those of a counter.
func (t *Trend) MayCount() bool {
	return !t.Negative && (t.Falls <= 1+t.Rises/64 || t.Falls == t.Resets && t.Falls <= 1+t.Rises/4)
}
