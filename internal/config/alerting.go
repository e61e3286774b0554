package config

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	commonconfig "github.com/prometheus/common/config"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v3"
)

// Alerting is where alerts go.
type Alerting struct {
	// Alertmanagers are in Prometheus's syntax.
	Alertmanagers []yaml.Node  `yaml:"alertmanagers"`
	Relabel       RelabelRules `yaml:"alert_relabel_configs"`

	parsed promconfig.AlertmanagerConfigs
}

// Notifier returns the configuration of Prometheus's notifier.
func (c *Config) Notifier() *promconfig.Config {
	external := maps.Clone(c.ExternalLabels)
	// The nodes of a pair differ in these, and their alerts must be the same.
	for _, name := range []string{"dexor_replica", "replica", c.HA.ReplicaLabel} {
		delete(external, name)
	}
	notifier := &promconfig.Config{GlobalConfig: promconfig.DefaultGlobalConfig}
	notifier.GlobalConfig.ExternalLabels = labels.FromMap(external)
	notifier.AlertingConfig = promconfig.AlertingConfig{AlertmanagerConfigs: c.Alerting.parsed, AlertRelabelConfigs: c.Alerting.Relabel.compiled()}
	return notifier
}

func (c *Config) checkAlerting(d *decoder) {
	c.Alerting.Relabel.check(d, "alerting.alert_relabel_configs")
	for i := range c.Alerting.Alertmanagers {
		key := fmt.Sprintf("alerting.alertmanagers[%d]", i)
		parsed, err := parseAlertmanager(&c.Alerting.Alertmanagers[i], filepath.Dir(c.path))
		if err != nil {
			d.failf(key, "%s", describeAlertmanagerProblem(err))
			continue
		}
		if len(parsed.ServiceDiscoveryConfigs) == 0 {
			d.warnf(key, "has no static_configs, so it gets no alerts")
		}
		c.Alerting.parsed = append(c.Alerting.parsed, parsed)
	}
}

func parseAlertmanager(node *yaml.Node, dir string) (*promconfig.AlertmanagerConfig, error) {
	var settings map[string]any // without its anchors
	if err := node.Decode(&settings); err != nil {
		return nil, err
	}
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if strings.HasSuffix(key, "_sd_configs") {
			return nil, fmt.Errorf("%s is not supported: list the Alertmanagers in static_configs", key)
		}
	}
	text, err := yaml.Marshal(map[string]map[string][]map[string]any{"alerting": {"alertmanagers": {settings}}})
	if err != nil {
		return nil, err
	}
	whole, err := promconfig.Load(string(text), slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	parsed := whole.AlertingConfig.AlertmanagerConfigs[0]
	parsed.SetDirectory(dir)
	if parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil, errors.New("the scheme must be http or https")
	}
	_, err = commonconfig.NewClientFromConfig(parsed.HTTPClientConfig, "alertmanager") // it reads the certificates
	return parsed, err
}

// libraryNoise has lines of a text that the user never saw, Go's types, and values, which may be secrets.
var libraryNoise = regexp.MustCompile("yaml: unmarshal errors:\\s*|line \\d+: | in type .*| `.*`| into \\S+")

func describeAlertmanagerProblem(err error) string {
	if strings.Contains(err.Error(), "is not a valid hostname") {
		return "a target must be a host and port, such as 127.0.0.1:9093; the rest of a URL goes into scheme, path_prefix and basic_auth"
	}
	return libraryNoise.ReplaceAllString(err.Error(), "")
}
