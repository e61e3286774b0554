package config

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/relabel"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
)

// RelabelRules is a list in the syntax of Prometheus's relabel_configs.
type RelabelRules []relabel.Config

// LoadRelabelRules reads a file that is just such a list.
func LoadRelabelRules(path string) (admission.Relabelling, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var rules RelabelRules
	d := &decoder{file: path, lines: map[string]int{}}
	root, err := parseYAML(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(root.Content) > 0 {
		d.lines["rules"] = root.Content[0].Line
		d.relabelRules(root.Content[0], &rules, "rules")
	}
	if len(d.problems) == 0 {
		rules.check(d, "rules")
	}
	if len(d.problems) == 0 && len(rules) == 0 {
		return nil, fmt.Errorf("%s has no rule", path)
	}
	return rules.compiled(), d.err()
}

func (r RelabelRules) compiled() (rules admission.Relabelling) {
	for i := range r {
		rules = append(rules, &r[i])
	}
	return rules
}

// relabelRules goes key by key, as Prometheus's type would pass over a misspelt one.
func (d *decoder) relabelRules(node *yaml.Node, rules *RelabelRules, key string) {
	if node.Kind != yaml.SequenceNode {
		d.failf(key, "must be a list of rules, such as: - {source_labels: [job], regex: debug, action: drop}")
		return
	}
	for i, item := range node.Content {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		d.lines[itemKey] = item.Line
		d.relabelRule(item, rules, itemKey)
	}
}

func (d *decoder) relabelRule(node *yaml.Node, rules *RelabelRules, key string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	rule := relabel.DefaultRelabelConfig
	fields := fieldsByKey(reflect.ValueOf(&rule).Elem())
	known := strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
	if node.Kind != yaml.MappingNode {
		d.failf(key, "must have keys from: %s", known)
		return
	}
	for pair := range slices.Chunk(node.Content, 2) {
		name := pair[0].Value
		d.lines[key+"."+name] = pair[0].Line
		if _, found := fields[name]; !found && name != "<<" {
			d.failf(key+"."+name, "unknown key; the keys here are: %s", known)
		}
	}
	if err := node.Decode(&rule); err != nil {
		d.failf(key, "%s", strings.TrimPrefix(err.Error(), "yaml: unmarshal errors:\n  "))
	}
	*rules = append(*rules, rule)
}

func (r RelabelRules) check(d *decoder, key string) {
	for i, rule := range r.compiled() {
		ruleKey := fmt.Sprintf("%s[%d]", key, i)
		err := admission.CheckRule(rule)
		if err != nil {
			d.failf(ruleKey, "%v", err)
			continue
		}
		// Prometheus takes these, but here a forgotten key would cost every sender its data.
		drops, keeps := rule.Action == relabel.Drop, rule.Action == relabel.Keep
		switch matchesEmpty := rule.Regex.MatchString(""); {
		case len(rule.SourceLabels) == 0 && (drops && matchesEmpty || keeps && !matchesEmpty):
			d.failf(ruleKey, "would drop every series: give it source_labels")
		case drops && rule.Regex.IsZero():
			d.failf(ruleKey, "would drop every series: give it a regex, such as .+ for those that have the label")
		case drops && (rule.Regex.String() == ".*" || rule.Regex.String() == "(.*)"):
			d.warnf(ruleKey, "drops every series, also those without the label: .+ would match only those that have it")
		}
	}
}
