package admission

import (
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/relabel"
)

// ForCopies is for series that a peer has stored, which keep their labels. filters
// are the rules that can still judge them. naming is the fingerprint of all else:
// unless the peer's is the same, it has the same samples under other labels.
func (p *Policy) ForCopies() (filters Relabelling, naming string) {
	rest := Policy{HA: p.HA}
	for i, rule := range p.Relabel {
		if isFilter(rule) && !p.readsChanged(rule, p.Relabel[i+1:]) {
			filters = append(filters, rule)
		} else {
			rest.Relabel = append(rest.Relabel, rule)
		}
	}
	return filters, rest.Fingerprint()
}

func isFilter(rule *relabel.Config) bool {
	return slices.Contains([]relabel.Action{relabel.Drop, relabel.Keep, relabel.DropEqual, relabel.KeepEqual}, rule.Action)
}

// readsChanged reports whether a rule reads a label that may be different once the series is stored.
func (p *Policy) readsChanged(rule *relabel.Config, later Relabelling) bool {
	reads := append(slices.Clone(rule.SourceLabels), model.LabelName(rule.TargetLabel))
	return slices.ContainsFunc(reads, func(name model.LabelName) bool {
		changes := func(other *relabel.Config) bool { return mayChange(other, string(name)) }
		return name != "" && (string(name) == p.HA.ReplicaLabel || slices.ContainsFunc(later, changes))
	})
}

func mayChange(rule *relabel.Config, name string) bool {
	switch {
	case isFilter(rule):
		return false
	case rule.Action == relabel.LabelDrop:
		return rule.Regex.MatchString(name)
	case rule.Action == relabel.LabelKeep:
		return !rule.Regex.MatchString(name)
	}
	return rule.Action == relabel.LabelMap || rule.TargetLabel == name || slices.Contains([]byte(rule.TargetLabel), '$')
}
