package ui

import (
	"cmp"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
)

// familiarLabels are preferred where another label would tell series apart as well.
var familiarLabels = []string{"pod", "instance", "node", "container", "namespace", "job"}

// briefLabels returns each series by few labels that tell it from the others. One that is alone keeps all.
func briefLabels(series []labels.Labels) []string {
	var names, chosen []string
	for _, ls := range series {
		ls.Range(func(l labels.Label) { names = append(names, l.Name) })
	}
	slices.SortFunc(names, func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) })
	names = slices.Concat(familiarLabels, slices.Compact(names))
	for apart := 1; ; {
		best := ""
		for _, name := range names {
			if n := distinctBy(series, append(chosen, name)); n > apart {
				best, apart = name, n
			}
		}
		if best == "" {
			break
		}
		chosen = append(chosen, best)
	}
	texts := make([]string, len(series))
	for i, ls := range series {
		if len(chosen) > 0 {
			ls = ls.MatchLabels(true, chosen...)
		}
		texts[i] = ls.String()
	}
	return texts
}

func distinctBy(series []labels.Labels, names []string) int {
	seen := map[string]bool{}
	for _, ls := range series {
		var key strings.Builder
		for _, name := range names {
			key.WriteString(ls.Get(name) + "\xff")
		}
		seen[key.String()] = true
	}
	return len(seen)
}
