package config

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// reference matches an escaped "${", a whole ${NAME}, or any other "${".
var reference = regexp.MustCompile(`\$\$\{|\$\{[A-Za-z_][A-Za-z0-9_]*\}|\$\{`)

// expand replaces each ${NAME} with the variable's value. Its errors repeat nothing but a name.
func expand(text string) (string, error) {
	var problems []error
	expanded := reference.ReplaceAllStringFunc(text, func(match string) string {
		switch match {
		case "$${":
			return "${"
		case "${":
			problems = append(problems, errors.New("write ${NAME} for an environment variable, or $${ for the characters ${"))
			return ""
		}
		name := match[len("${") : len(match)-1]
		value, set := os.LookupEnv(name)
		if !set {
			problems = append(problems, fmt.Errorf("the environment variable %s is not set", name))
		}
		// A secret that came from a file often ends in a line break.
		return strings.TrimRight(value, "\r\n")
	})
	if len(problems) > 0 {
		return "", problems[0]
	}
	return expanded, nil
}

// expandValues expands every value under a node, in place. The file has been
// parsed by then, so no value can change its structure.
func (d *decoder) expandValues(node *yaml.Node, key string) {
	switch node.Kind {
	case yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			d.expandValues(pair[1], key+"."+pair[0].Value)
		}
	case yaml.SequenceNode:
		for i, item := range node.Content {
			d.expandValues(item, fmt.Sprintf("%s[%d]", key, i))
		}
	case yaml.ScalarNode:
		d.expandScalar(node, key)
	}
}

// thanosReference matches $(NAME), as Thanos spells a variable, or the same escaped by another $.
var thanosReference = regexp.MustCompile(`\$?\$\([A-Za-z_][A-Za-z0-9_]*\)`)

// respell turns each $(NAME) into ${NAME}.
func respell(text string) string {
	return thanosReference.ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasPrefix(match, "$$") {
			return match[1:]
		}
		return "${" + match[len("$("):len(match)-1] + "}"
	})
}

func (d *decoder) expandScalar(node *yaml.Node, key string) {
	if !strings.Contains(node.Value, "${") && !thanosReference.MatchString(node.Value) {
		return
	}
	value, err := expand(respell(node.Value))
	if err != nil {
		d.lines[key] = node.Line
		d.failf(key, "%v", err)
		return
	}
	// Without a tag it can stand for a number or for true, as well as for text.
	*node = yaml.Node{Kind: yaml.ScalarNode, Value: value, Line: node.Line}
	if value != "" && node.ShortTag() == "!!null" {
		node.Tag = "!!str"
	}
}

// expandedText returns the text of a node, with its variables replaced.
func (d *decoder) expandedText(node *yaml.Node, key string) (text string) {
	d.expandValues(node, key)
	d.value(node, reflect.ValueOf(&text).Elem(), key)
	return text
}

// warnOfReference warns of a ${NAME} that is taken as it stands.
func (d *decoder) warnOfReference(node *yaml.Node, key string) {
	isToken := strings.HasPrefix(key, "auth.") && strings.Contains(key, ".tokens[")
	isOfPeer := strings.HasPrefix(key, "peers[") && (strings.HasSuffix(key, ".token") || strings.HasSuffix(key, ".url"))
	if !d.expanded && !isToken && !isOfPeer && !isBackupPlace(key) && strings.Contains(node.Value, "${") {
		d.warnf(key, "${...} is taken as it stands: only tokens, the URLs of peers, external_labels, bucket.config and the place of backups are read from the environment")
	}
}

// bareReference is a ${NAME} without quotes, in a list or mapping that is written on one line.
var bareReference = regexp.MustCompile(`(?m)^[^#\n]*[\[{]([^\n]*[\s,])?\$\{`)
