package config

import (
	"maps"
	"slices"
	"strings"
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
	c.checkExternalLabels(d)
	c.Web.check(d)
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
	c.checkPeers(d)
	c.checkBackup(d)
	if len(d.problems) == 0 {
		c.Retention.checkOrder(d)
		c.Ageing.checkOrder(d)
	}
}
