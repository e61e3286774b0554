package realdata

import (
	"fmt"
	"math"

	"github.com/prometheus/prometheus/model/labels"
)

// Diff describes the first difference between two lists of series, bit for bit, or returns nil.
func Diff(want, got []Series) error {
	for i, w := range want[:min(len(want), len(got))] {
		g := got[i]
		if !labels.Equal(w.Labels, g.Labels) || len(w.Times) != len(g.Times) {
			return fmt.Errorf("series %d: want %s with %d samples, got %s with %d", i, w.Labels, len(w.Times), g.Labels, len(g.Times))
		}
		for j, t := range w.Times {
			if g.Times[j] != t || math.Float64bits(g.Values[j]) != math.Float64bits(w.Values[j]) {
				return fmt.Errorf("%s, sample %d: want %x at %d, got %x at %d", w.Labels, j,
					math.Float64bits(w.Values[j]), t, math.Float64bits(g.Values[j]), g.Times[j])
			}
		}
	}
	if len(want) != len(got) {
		return fmt.Errorf("want %d series, got %d", len(want), len(got))
	}
	return nil
}
