package config

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql/parser"
)

// Rules is how the rules of rule_files are run.
type Rules struct {
	EvaluationInterval Duration `yaml:"evaluation_interval"`
	QueryOffset        Duration `yaml:"query_offset"`
	Fill               bool     `yaml:"fill"`
	FillLimit          Duration `yaml:"fill_limit"`
}

func defaultRules() Rules {
	return Rules{EvaluationInterval: Duration(time.Minute), QueryOffset: Duration(time.Minute), Fill: true}
}

// RuleGroup is a group of a rule file, with the defaults filled in.
type RuleGroup struct {
	File string
	rulefmt.RuleGroup
}

// RuleGroups returns those of all rule files, as they were when the configuration was read.
func (c *Config) RuleGroups() []RuleGroup { return c.ruleGroups }

// beside returns a path that is relative to the configuration file, as in Prometheus.
func (c *Config) beside(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(c.path), path)
}

func (c *Config) checkRules(d *decoder) {
	d.atLeast(1, map[string]int64{"rules.evaluation_interval": int64(c.Rules.EvaluationInterval)})
	read := map[string]bool{}
	for i, pattern := range c.RuleFiles {
		key := fmt.Sprintf("rule_files[%d]", i)
		paths, err := filepath.Glob(c.beside(pattern))
		switch {
		case err != nil || pattern == "":
			d.failf(key, "%q is not a path or a pattern such as rules/*.yml", pattern)
		case len(paths) == 0 && strings.ContainsAny(pattern, "*?["):
			d.warnf(key, "no file matches %s", c.beside(pattern))
		case len(paths) == 0:
			paths = []string{c.beside(pattern)} // reading it says what is wrong
		}
		for _, path := range paths {
			if !read[path] {
				read[path] = true
				c.readRuleFile(d, key, path)
			}
		}
	}
}

// rulePosition is the line and column, once or twice, that Prometheus's errors begin with.
var rulePosition = regexp.MustCompile(`^(?:0:0: )*(?:(\d+):\d+: )?(?:\d+:\d+: )?`)

func (c *Config) readRuleFile(d *decoder, key, path string) {
	contents, err := os.ReadFile(path)
	if err != nil {
		d.failf(key, "%v", err)
		return
	}
	c.files[path] = contents
	text, err := decodeText(contents)
	if err != nil {
		d.problems = append(d.problems, fmt.Errorf("%s: %w", path, err))
		return
	}
	promQL := parser.NewParser(parser.Options{EnableExperimentalFunctions: c.Query.ExperimentalFunctions})
	file, problems := rulefmt.Parse([]byte(text), false, model.UTF8Validation, promQL, slog.New(slog.DiscardHandler))
	for _, problem := range problems {
		d.problems = append(d.problems, fmt.Errorf("%s: %s", path, describeRuleProblem(problem, contents)))
	}
	if len(problems) > 0 {
		return
	}
	if _, err := parseYAML(contents); err != nil {
		d.warnf(key, "%s: %v", path, err)
	} else if len(file.Groups) == 0 {
		d.warnf(key, "%s has no rules", path)
	}
	for _, group := range file.Groups {
		if group.Interval == 0 {
			group.Interval = model.Duration(c.Rules.EvaluationInterval)
		}
		if group.QueryOffset == nil {
			group.QueryOffset = new(model.Duration(c.Rules.QueryOffset))
		}
		c.ruleGroups = append(c.ruleGroups, RuleGroup{path, group})
	}
}

func describeRuleProblem(problem error, contents []byte) string {
	message := strings.TrimPrefix(strings.TrimPrefix(problem.Error(), "yaml: "), "unmarshal errors:\n  ")
	position := rulePosition.FindStringSubmatch(message)
	message = message[len(position[0]):]
	switch {
	case position[1] != "":
		message = "line " + position[1] + ": " + message
	case !strings.HasPrefix(message, "line "):
		if line := lineOfRuleProblem(problem, contents); line > 0 {
			message = fmt.Sprintf("line %d: %s", line, message)
		}
	}
	if strings.Contains(message, "field apiVersion not found") {
		message += "\n  This looks like a PrometheusRule of Kubernetes. A rule file is what stands under its spec."
	}
	if strings.Contains(message, "is not enabled") {
		message += ": see query.experimental_functions"
	}
	return message
}
