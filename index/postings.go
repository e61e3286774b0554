package index

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

// intersect returns a new list of the numbers in both sorted lists. Its time
// follows the shorter list.
func intersect(a, b []uint32) []uint32 {
	if len(a) > len(b) {
		a, b = b, a
	}
	both := make([]uint32, 0, len(a))
	for _, id := range a {
		reach := 1
		for reach < len(b) && b[reach-1] < id {
			reach *= 2
		}
		at, found := slices.BinarySearch(b[:min(reach, len(b))], id)
		b = b[at:]
		if found {
			both = append(both, id)
		}
	}
	return both
}

// requiredValues returns the values of which a series must have one to meet m,
// or nil if they cannot be listed without looking at the index.
func requiredValues(m *labels.Matcher) []string {
	switch {
	case m.Matches(""):
		return nil
	case m.Type == labels.MatchEqual:
		return []string{m.Value}
	case m.Type == labels.MatchRegexp:
		return m.SetMatches()
	}
	return nil
}

// LabelStat describes the values of one label name.
type LabelStat struct {
	Name string
	// Values is the number of distinct values, and Bytes their total length.
	Values int
	Bytes  int64
}
