package admission

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
	"go.yaml.in/yaml/v3"
)

// Relabelling is a list of Prometheus's rules, each of which has passed CheckRule.
type Relabelling []*relabel.Config

// CheckRule validates a rule, and prepares it for use.
func CheckRule(rule *relabel.Config) error {
	if rule == nil {
		return errors.New("the rule is empty")
	}
	return rule.Validate(model.UTF8Validation)
}

// Relabel applies rules as Prometheus does. A series that is left without any label is dropped.
func Relabel(ls labels.Labels, rules Relabelling) (_ labels.Labels, keep bool) {
	if len(rules) == 0 {
		return ls, true
	}
	builder := labels.NewBuilder(ls)
	if !relabel.ProcessBuilder(builder, rules...) {
		return labels.EmptyLabels(), false
	}
	ls = builder.Labels()
	return ls, !ls.IsEmpty()
}

// MarshalJSON gives the rules as a string of YAML, since their own JSON does not read back the same.
func (r Relabelling) MarshalJSON() ([]byte, error) {
	text, err := yaml.Marshal([]*relabel.Config(r))
	if err != nil {
		return nil, err
	}
	return json.Marshal(string(text))
}

// UnmarshalJSON implements json.Unmarshaler.
func (r *Relabelling) UnmarshalJSON(data []byte) error {
	var text string
	if err := json.Unmarshal(data, &text); err != nil {
		return err
	}
	var rules []*relabel.Config
	if err := yaml.Unmarshal([]byte(text), &rules); err != nil {
		return fmt.Errorf("relabel_configs: %w", err)
	}
	for i, rule := range rules {
		if err := CheckRule(rule); err != nil {
			return fmt.Errorf("relabel_configs[%d]: %w", i, err)
		}
	}
	*r = rules
	return nil
}
