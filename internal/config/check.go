package config

import (
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
)

// LogLevels and LogFormats are the values of log.level and log.format.
var (
	LogLevels  = []string{"debug", "info", "warn", "error"}
	LogFormats = []string{"logfmt", "json"}
)

func (d *decoder) oneOf(key, value string, allowed []string) {
	if !slices.Contains(allowed, value) {
		d.failf(key, "%q is not one of: %s", value, strings.Join(allowed, ", "))
	}
}

func (d *decoder) atLeast(least int64, values map[string]int64) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if values[key] < least {
			d.failf(key, "must be %s", [...]string{"zero or more", "more than zero"}[least])
		}
	}
}

func (c *Config) check(d *decoder) {
	d.oneOf("log.level", c.Log.Level, LogLevels)
	d.oneOf("log.format", c.Log.Format, LogFormats)
	c.checkWeb(d)
	c.checkAuth(d)
	c.Storage.check(d)
	c.Retention.check(d)
	c.Ageing.check(d)
	c.Limits.check(d)
	c.Limits.MaxSeriesBy.check(d, c)
	c.Query.check(d)
	c.OTLP.check(d)
	c.HA.check(d)
	c.Relabel.check(d, "relabel_configs")
	c.checkRules(d)
	c.checkAlerting(d)
	c.Bucket.check(d)
	for name, value := range c.ExternalLabels {
		if !model.UTF8Validation.IsValidLabelName(name) || name == model.MetricNameLabel || value == "" {
			d.failf("external_labels", "%q needs a value, and a name other than __name__", name)
		}
	}
}

func (c *Config) checkWeb(d *decoder) {
	listen, health := c.Web.Addresses()
	for key, address := range map[string]string{"web.listen_address": listen, "web.health_address": health} {
		if _, _, err := net.SplitHostPort(address); address != "" && err != nil {
			d.failf(key, "%q is not an address such as 127.0.0.1:9201 or :9201", address)
		}
	}
	c.Web.checkFile(d)
}
