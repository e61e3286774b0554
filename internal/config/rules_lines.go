package config

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/rulefmt"
	"go.yaml.in/yaml/v3"
)

// quotedValue finds the value in an error about a duration, or about a group's label.
var quotedValue = regexp.MustCompile(`"([^"]*)"$|^invalid label \w+: (.*)$`)

// lineOfRuleProblem finds the line that Prometheus's error lacks, or returns zero.
func lineOfRuleProblem(problem error, contents []byte) int {
	root, err := parseYAML(contents)
	if err != nil || len(root.Content) == 0 {
		return 0
	}
	if ofRule, ok := errors.AsType[*rulefmt.Error](problem); ok {
		for _, group := range valueOf(root.Content[0], "groups").Content {
			if rules := valueOf(group, "rules").Content; valueOf(group, "name").Value == ofRule.Group && ofRule.Rule <= len(rules) {
				return rules[ofRule.Rule-1].Line
			}
		}
		return 0
	}
	if found := quotedValue.FindStringSubmatch(problem.Error()); found != nil {
		return lineOfText(root, strings.Join(found[1:], ""))
	}
	return 0
}

// valueOf returns an empty node for a key that a mapping lacks.
func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if len(pair) == 2 && pair[0].Value == key {
			return pair[1]
		}
	}
	return &yaml.Node{}
}

func lineOfText(node *yaml.Node, text string) int {
	if node.Kind == yaml.ScalarNode && node.Value == text {
		return node.Line
	}
	for _, child := range node.Content {
		if line := lineOfText(child, text); line > 0 {
			return line
		}
	}
	return 0
}
