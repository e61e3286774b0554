package cost

import "testing"

// Narrow makes the reports of a test read the directories of about so many series, and follow so many values through time.
func Narrow(t *testing.T, series float64, detailed int) {
	usual := defaultBounds
	defaultBounds.diskSeries, defaultBounds.detailed = series, detailed
	t.Cleanup(func() { defaultBounds = usual })
}
