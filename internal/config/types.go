package config

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/alecthomas/units"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"go.yaml.in/yaml/v3"
)

// Duration is a time.Duration written as in Prometheus, such as 90s, 7d or 10y.
type Duration int64

// UnmarshalYAML implements yaml.Unmarshaler.
func (d *Duration) UnmarshalYAML(node *yaml.Node) error {
	parsed, err := model.ParseDuration(node.Value)
	if err != nil {
		return fmt.Errorf("%q is not a duration such as 90s, 2h, 7d or 10y", node.Value)
	}
	*d = Duration(parsed)
	return nil
}

// Size is bytes, written as a number or as in Prometheus, where 1GB and 1GiB are both 2^30.
type Size int64

// UnmarshalYAML implements yaml.Unmarshaler.
func (s *Size) UnmarshalYAML(node *yaml.Node) error {
	size, err := strconv.ParseInt(node.Value, 10, 64)
	if err != nil {
		var parsed units.Base2Bytes
		parsed, err = units.ParseBase2Bytes(strings.ReplaceAll(node.Value, " ", ""))
		size = int64(parsed)
	}
	if err != nil || size < 0 {
		return fmt.Errorf("%q is not a size such as 512MiB or 2TiB", node.Value)
	}
	*s = Size(size)
	return nil
}

// Secret is text that must not be shown.
type Secret string

func (Secret) String() string { return "<secret>" }

// Selector is a series selector such as {job="debug"}.
type Selector []*labels.Matcher

// ParseSelector parses one.
func ParseSelector(text string) (Selector, error) {
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(text)
	if err != nil {
		return nil, fmt.Errorf("%q is not a series selector such as {job=\"debug\"}: %w", text, err)
	}
	return matchers, nil
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (s *Selector) UnmarshalYAML(node *yaml.Node) (err error) {
	if node.Kind != yaml.ScalarNode {
		return errors.New(`put the selector in single quotes, as in '{job="debug"}'`)
	}
	*s, err = ParseSelector(node.Value)
	return err
}
