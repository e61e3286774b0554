package empty

import "strings"

// maxCompared keeps the quadratic distance from long texts.
const maxCompared = 200

// mostSimilar returns the candidate that was most likely meant, or "". That is
// one with few slips of the keyboard, or else the shortest that goes on from what was typed.
func mostSimilar(typed string, candidates []string) (best string) {
	if len(typed) > maxCompared || typed == "" {
		return ""
	}
	lower, fewest := strings.ToLower(typed), min((len(typed)+1)/4, 3)+1
	for _, candidate := range candidates {
		if candidate != typed && max(len(candidate)-len(typed), len(typed)-len(candidate)) < fewest {
			if slips := distance(lower, strings.ToLower(candidate)); slips < fewest {
				best, fewest = candidate, slips
			}
		}
	}
	if best != "" {
		return best
	}
	for _, candidate := range candidates {
		if len(candidate) > len(typed) && strings.HasPrefix(candidate, typed) && (best == "" || len(candidate) < len(best)) {
			best = candidate
		}
	}
	return best
}

// distance counts the bytes to add, drop or change, and the neighbours to swap.
func distance(a, b string) int {
	twoAbove, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range above {
		above[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			row[j] = min(above[j], row[j-1], above[j-1]) + 1
			if a[i-1] == b[j-1] {
				row[j] = above[j-1]
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], twoAbove[j-2]+1)
			}
		}
		twoAbove, above, row = above, row, twoAbove
	}
	return above[len(b)]
}
