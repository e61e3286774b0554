package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
)

func TestPlainReplicaLabelIsWarnedOf(t *testing.T) {
	for label, warned := range map[string]bool{"replica": true, "prometheus_replica": true, "__replica__": false, "dexor_replica": false, "": false} {
		path := filepath.Join(t.TempDir(), "config.yml")
		require.NoError(t, os.WriteFile(path, []byte("ha: {replica_label: '"+label+"'}"), 0o600))
		cfg, err := Load(path, nil)
		require.NoError(t, err)
		if !warned {
			require.Empty(t, cfg.Warnings(), label)
			continue
		}
		require.Len(t, cfg.Warnings(), 1, label)
		require.Contains(t, cfg.Warnings()[0], "ha.replica_label")
		require.Contains(t, cfg.Warnings()[0], "use __replica__")
	}
}

func TestAdmissionProblemsNameTheirLine(t *testing.T) {
	const rule = "relabel_configs:\n  - source_labels: [job]\n    "
	for text, want := range map[string]string{
		rule + "regexp: a":      "line 3: relabel_configs[0].regexp: unknown key; the keys here are: action, modulus, regex,",
		rule + "action: delete": `line 2: relabel_configs[0]: unknown relabel action "delete"`,
		rule + "regex: '('":     "line 2: relabel_configs[0]: error parsing regexp",
		rule + "regex: a":       "line 2: relabel_configs[0]: relabel configuration for replace action requires 'target_label'",
		rule + "action: drop":   "line 2: relabel_configs[0]: would drop every series: give it a regex",
		"relabel_configs:\n  - {action: keep, regex: up}":                               "line 2: relabel_configs[0]: would drop every series: give it source_labels",
		"relabel_configs:\n  - {source_labels: job}":                                    "line 2: relabel_configs[0]",
		"relabel_configs:\n  -":                                                         "line 2: relabel_configs[0]: must have keys from",
		"relabel_configs:\n  action: drop":                                              "line 1: relabel_configs: must be a list of rules",
		"limits:\n  max_series_by: {each: 3}":                                           "line 2: limits.max_series_by.label: must name the label",
		"limits:\n  max_series_by: {label: job}":                                        "line 2: limits.max_series_by.each: must be more than zero",
		"limits:\n  max_series_by: {label: job, overrides: {a: -1}}":                    `line 2: limits.max_series_by.overrides: "a" must have zero or more`,
		"limits:\n  max_series_by: {label: __r__, each: 1}\nha: {replica_label: __r__}": "line 2: limits.max_series_by.label: is ha.replica_label",
	} {
		_, err := parse("f", []byte(text), nil)
		require.ErrorContains(t, err, want)
	}
}

func TestRelabelRulesAreTakenAsPrometheusTakesThem(t *testing.T) {
	const rules = "- &first {source_labels: [a], regex: '(?P<x>.+)', target_label: b, replacement: '${x}-${1}'}\r\n- {<<: *first, target_label: c}\r\n- {action: LabelDrop, regex: a}\r\n"
	path := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(path, []byte("\ufeff"+rules), 0o600))
	fromFile, err := LoadRelabelRules(path)
	require.NoError(t, err)
	cfg, err := parse("f", []byte("relabel_configs:\n"+rules), nil)
	require.NoError(t, err)
	require.Empty(t, cfg.Warnings())
	for _, loaded := range []admission.Relabelling{fromFile, cfg.Policy().Relabel} {
		got, _ := admission.Relabel(labels.FromStrings("a", "1"), loaded)
		require.Equal(t, labels.FromStrings("b", "1-1", "c", "1-1"), got)
	}
	for text, want := range map[string]string{"": "has no rule", "relabel_configs: []": "line 1: rules: must be a list", "\n- {action: hashmod}": "line 2: rules[0]"} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := LoadRelabelRules(path)
		require.ErrorContains(t, err, want)
	}
}
