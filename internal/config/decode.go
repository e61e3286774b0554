package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// decoder fills structs key by key, so that every problem has a key and a
// line. The YAML library's own messages would also quote secrets.
type decoder struct {
	file     string
	lines    map[string]int // of each key in the file
	problems []error
	warnings []string
	// expanded says that the values at hand have had ${NAME} replaced.
	expanded bool
}

func (d *decoder) err() error { return errors.Join(d.problems...) }

// describe puts a key and its line before a message. For a key that is not in
// the file, it gives the line of the nearest one above it.
func (d *decoder) describe(key, message string) string {
	for k := key; k != ""; k = k[:max(strings.LastIndexAny(k, ".["), 0)] {
		if line, found := d.lines[k]; found {
			return fmt.Sprintf("%s: line %d: %s: %s", d.file, line, key, message)
		}
	}
	return key + ": " + message
}

// failf records a problem with a key.
func (d *decoder) failf(key, format string, args ...any) {
	d.problems = append(d.problems, errors.New(d.describe(key, fmt.Sprintf(format, args...))))
}

// warnf records that a key's value is valid, but likely a mistake.
func (d *decoder) warnf(key, format string, args ...any) {
	d.warnings = append(d.warnings, d.describe(key, fmt.Sprintf(format, args...)))
}

// anchorName is the one part of a syntax error that repeats the file's text.
var anchorName = regexp.MustCompile(`anchor '.*'`)

func (d *decoder) document(contents []byte, c *Config) { d.fill(contents, reflect.ValueOf(c).Elem()) }

func (d *decoder) fill(contents []byte, target reflect.Value) {
	root, err := parseYAML(contents)
	if err != nil {
		d.problems = append(d.problems, fmt.Errorf("%s: %w", d.file, err))
		return
	}
	if len(root.Content) > 0 {
		d.lines["the file"] = root.Content[0].Line
		d.value(root.Content[0], target, "")
	}
}

// parseYAML returns the one document of a file, which is empty if the file is.
func parseYAML(contents []byte) (*yaml.Node, error) {
	text, err := decodeText(contents)
	if err != nil {
		return nil, err
	}
	var root, second yaml.Node
	stream := yaml.NewDecoder(strings.NewReader(text))
	err = stream.Decode(&root)
	if err == nil {
		err = stream.Decode(&second)
	}
	if err == nil {
		return nil, fmt.Errorf("line %d: a second YAML document would be ignored", second.Line)
	}
	if errors.Is(err, io.EOF) {
		return &root, nil
	}
	message := anchorName.ReplaceAllString(strings.TrimPrefix(err.Error(), "yaml: "), "anchor")
	if bareReference.MatchString(text) {
		message += `. Between brackets or braces, ${NAME} needs quotes: ["${NAME}"]`
	}
	return nil, errors.New(message)
}

func (d *decoder) value(node *yaml.Node, target reflect.Value, key string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	_, isLeaf := target.Addr().Interface().(yaml.Unmarshaler)
	switch {
	case target.Type() == reflect.TypeFor[yaml.Node]():
		target.Set(reflect.ValueOf(*node))
	case node.ShortTag() == "!!null":
	case target.Type() == reflect.TypeFor[RelabelRules]():
		d.relabelRules(node, target.Addr().Interface().(*RelabelRules), key)
	case target.Kind() == reflect.Struct && !isLeaf:
		d.mapping(node, target, key)
	case target.Kind() == reflect.Slice && !isLeaf && node.Kind == yaml.SequenceNode:
		for i, item := range node.Content {
			itemKey := fmt.Sprintf("%s[%d]", key, i)
			d.lines[itemKey] = item.Line
			target.Set(reflect.Append(target, reflect.Zero(target.Type().Elem())))
			d.value(item, target.Index(target.Len()-1), itemKey)
		}
	default:
		d.leaf(node, target, key, isLeaf)
	}
}

// leaf leaves a value to the library, or to a type that parses itself.
func (d *decoder) leaf(node *yaml.Node, target reflect.Value, key string, parsesItself bool) {
	d.warnOfReference(node, key)
	err := node.Decode(target.Addr().Interface())
	_, wrongType := errors.AsType[*yaml.TypeError](err)
	// The library would round 1.5 down without a word.
	rounded := target.Kind() == reflect.Int && !parsesItself && node.ShortTag() == "!!float"
	if wrongType || rounded || err != nil && !parsesItself && target.Kind() == reflect.String {
		d.failf(key, "must be %s", describe(target.Kind()))
	} else if err != nil {
		d.failf(key, "%v", err)
	}
}

func describe(kind reflect.Kind) string {
	switch kind {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "text"
	case reflect.Slice:
		return "a list, such as [a, b]"
	case reflect.Map:
		return "pairs of name: value, each name once"
	default:
		return "a whole number"
	}
}

func fieldsByKey(target reflect.Value) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range target.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if name != "" && name != "-" && field.IsExported() {
			fields[name] = value
		}
	}
	return fields
}

func (d *decoder) mapping(node *yaml.Node, target reflect.Value, parent string) {
	fields := fieldsByKey(target)
	known := strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
	if node.Kind != yaml.MappingNode {
		d.failf(cmp.Or(parent, "the file"), "must have keys from: %s", known)
		return
	}
	for pair := range slices.Chunk(node.Content, 2) {
		key := strings.TrimPrefix(parent+"."+shownKey(parent, pair, fields), ".")
		first, repeated := d.lines[key]
		d.lines[key] = pair[0].Line
		switch field, found := fields[pair[0].Value]; {
		case !found:
			d.failf(key, "unknown key; the keys here are: %s", known)
		case repeated:
			d.failf(key, "is already set on line %d", first)
		default:
			d.value(pair[1], field, key)
		}
	}
}
