package config

import (
	"bytes"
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

func (d *decoder) document(text []byte, c *Config) {
	var root, second yaml.Node
	stream := yaml.NewDecoder(bytes.NewReader(text))
	err := stream.Decode(&root)
	if err == nil {
		if err = stream.Decode(&second); err == nil {
			err = fmt.Errorf("line %d: a second YAML document would be ignored", second.Line)
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		d.problems = append(d.problems, fmt.Errorf("%s: %s", d.file, anchorName.ReplaceAllString(strings.TrimPrefix(err.Error(), "yaml: "), "anchor")))
	case len(root.Content) > 0:
		d.lines["the file"] = root.Content[0].Line
		d.value(root.Content[0], reflect.ValueOf(c).Elem(), "")
	}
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
		err := node.Decode(target.Addr().Interface())
		// The library would round 1.5 down without a word.
		if _, wrongType := errors.AsType[*yaml.TypeError](err); wrongType || target.Kind() == reflect.Int && !isLeaf && node.ShortTag() == "!!float" {
			d.failf(key, "must be %s", describe(target.Kind()))
		} else if err != nil {
			d.failf(key, "%v", err)
		}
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
		if name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); name != "" && name != "-" {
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
		key := strings.TrimPrefix(parent+"."+pair[0].Value, ".")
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

// quotedValue is how YAML libraries repeat a value, which may be a secret.
var quotedValue = regexp.MustCompile("`[^`]*`")
