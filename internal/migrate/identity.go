package migrate

import (
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// identity is where a series of a source goes.
type identity struct {
	admission.Series
	// droppedByTarget tells the store's rules from the command's.
	droppedByTarget bool
	// origin tells apart the series that relabelling makes one.
	origin uint32
	// aged is the encoded history of its samples, which holds for its new labels.
	aged string
}

// identify does to a selected series what the command asks, as a sender would,
// and leaves the rest to the store's policy. Its error is a refusal.
func identify(ls labels.Labels, options *Options, policy *admission.Policy) (id identity, err error) {
	// A label that tells replicas apart counts, whoever takes it off.
	replica := valuesOf(ls, options.DropLabels, policy.HA.ReplicaLabel)
	if len(options.Relabel)+len(policy.Relabel) > 0 {
		id.origin = uint32(ls.Hash())
	}
	if len(options.Relabel) > 0 {
		var keep bool
		if ls, keep = admission.Relabel(ls, options.Relabel); !keep {
			return identity{Series: admission.Series{Dropped: true}}, nil
		}
		replica += valuesOf(ls, options.DropLabels, "")
	}
	if len(options.DropLabels) > 0 {
		ls = labels.NewBuilder(ls).Del(options.DropLabels...).Labels()
	}
	id.Series, err = policy.Identify(ls)
	id.Replica, id.droppedByTarget = replica+id.Replica, id.Dropped
	return id, err
}

// valuesOf returns "" if a series has none of the labels.
func valuesOf(ls labels.Labels, names []string, oneMore string) string {
	var text strings.Builder
	for _, name := range append(names[:len(names):len(names)], oneMore) {
		if value := ls.Get(name); name != "" && value != "" {
			text.WriteString(name + "=" + value + ",")
		}
	}
	return text.String()
}

// historyUnder returns what the samples of s have been through, for other labels
// than theirs. The rules of that history may select by labels that are gone.
func historyUnder(ls labels.Labels, s *source.Series) (encoded string, _ error) {
	if s.Aged == "" || labels.Equal(ls, s.Labels) {
		return s.Aged, nil
	}
	history, err := ageing.Decode([]byte(s.Aged))
	if err != nil {
		return "", err
	}
	var forAll ageing.History
	selectsAlike := true
	for _, pass := range history {
		for _, rule := range pass.Rules {
			selection := source.Selection{Selectors: [][]*labels.Matcher{rule.Matchers}}
			selectsAlike = selectsAlike && selection.Matches(ls) == selection.Matches(s.Labels)
			if !rule.Exact && selection.Matches(s.Labels) {
				rule.Matchers = nil
				pass.Rules = []retention.AgeingRule{rule}
				forAll = append(forAll, pass)
			}
		}
	}
	if selectsAlike {
		return s.Aged, nil
	}
	return string(forAll.Encode()), nil
}
