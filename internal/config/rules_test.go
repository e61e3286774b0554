package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func loadWithRules(t *testing.T, settings, rules string) (*Config, error) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "r.yml"), []byte(rules), 0o600))
	return parse(filepath.Join(dir, "config.yml"), []byte(settings), nil)
}

func TestFaultsInRuleFilesNameTheirLine(t *testing.T) {
	const start = "groups:\n- name: g\n  rules:\n"
	for rules, want := range map[string]string{
		start + "  - record: a\n    expr: sum(\n":                              "r.yml: line 5: ",
		start + "  - record: a\n    exp: up\n":                                 "r.yml: line 5: field exp not found",
		start + "  - record: a\n":                                              "r.yml: line 4: ",
		start + "  - alert: A\n    expr: up\n    for: 5 min\n":                 "r.yml: line 6: ",
		start + "  - alert: A\n    expr: up\n    labels: {a: '{{ $nope }}'}\n": "r.yml: line 4: ",
		"apiVersion: monitoring.coreos.com/v1\n":                               "what stands under its spec",
	} {
		_, err := loadWithRules(t, "rule_files: [r.yml]", rules)
		require.ErrorContains(t, err, want)
	}
}

func TestRuleFilesAreFoundBesideTheConfiguration(t *testing.T) {
	c, err := loadWithRules(t, "rule_files: [r.yml, '*.yml', 'none/*']", "\ufeffgroups:\r\n- name: g\r\n  rules: [{record: a, expr: up}]\r\n")
	require.NoError(t, err)
	require.Len(t, c.RuleGroups(), 1)
	require.Equal(t, "1m", c.RuleGroups()[0].QueryOffset.String())
	require.Len(t, c.Warnings(), 1)
	_, err = loadWithRules(t, "rule_files: [missing.yml]", "")
	require.ErrorContains(t, err, "line 1: rule_files[0]: ")
}

func TestFaultsInAlertingShowNoSecret(t *testing.T) {
	for entry, want := range map[string]string{
		"{dns_sd_configs: []}":   "list the Alertmanagers in static_configs",
		"{basic_auth: hunter2}":  "cannot unmarshal",
		"{static_config: [a:1]}": "static_config not found",
		"{static_configs: [{targets: ['http://me:hunter2@127.0.0.1:9093']}]}": "must be a host and port",
	} {
		_, err := loadWithRules(t, "alerting:\n  alertmanagers:\n  - "+entry, "")
		require.ErrorContains(t, err, "line 3: alerting.alertmanagers[0]: ")
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
}
