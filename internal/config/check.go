package config

import (
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	toolkit "github.com/prometheus/exporter-toolkit/web"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
)

// LogLevels and LogFormats are the values of log.level and log.format.
var (
	LogLevels  = []string{"debug", "info", "warn", "error"}
	LogFormats = []string{"logfmt", "json"}
)

var translationStrategies = []string{"UnderscoreEscapingWithSuffixes", "UnderscoreEscapingWithoutSuffixes", "NoUTF8EscapingWithSuffixes", "NoTranslation"}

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
	d.oneOf("otlp.translation_strategy", c.OTLP.TranslationStrategy, translationStrategies)
	c.checkNumbers(d)
	c.checkWeb(d)
	c.checkAuth(d)
	c.Bucket.check(d)
	if c.Storage.Path == "" {
		d.failf("storage.path", "must not be empty")
	}
	for i, rule := range c.Retention.Rules {
		if len(rule.Match) == 0 || rule.Time == nil {
			d.failf(fmt.Sprintf("retention.rules[%d]", i), "needs both match and time; a time of 0 keeps the series for ever")
		}
	}
	for name, value := range c.ExternalLabels {
		if !model.UTF8Validation.IsValidLabelName(name) || name == model.MetricNameLabel || value == "" {
			d.failf("external_labels", "%q needs a value, and a name other than __name__", name)
		}
	}
	if c.HA.ReplicaLabel != "" && (c.HA.ReplicaLabel == c.HA.ClusterLabel || c.HA.ReplicaLabel == model.MetricNameLabel) {
		d.failf("ha.replica_label", "must differ from ha.cluster_label and from __name__")
	}
}

func (c *Config) checkNumbers(d *decoder) {
	l := &c.Limits
	d.atLeast(0, map[string]int64{
		"storage.max_exemplars": int64(c.Storage.MaxExemplars), "storage.max_metadata": int64(c.Storage.MaxMetadata),
		"limits.max_series": int64(l.MaxSeries), "query.max_samples": int64(c.Query.MaxSamples),
	})
	d.atLeast(1, map[string]int64{
		"storage.flush_age": int64(c.Storage.FlushAge), "limits.max_body_size": int64(l.MaxBodySize),
		"limits.max_request_series": int64(l.MaxRequestSeries), "limits.max_labels": int64(l.MaxLabels),
		"limits.max_label_bytes": int64(l.MaxLabelBytes), "limits.max_future": int64(l.MaxFuture),
		"limits.max_concurrent_writes": int64(l.MaxConcurrentWrites), "limits.max_read_samples": int64(l.MaxReadSamples),
		"limits.max_concurrent_reads": int64(l.MaxConcurrentReads), "limits.read_timeout": int64(l.ReadTimeout),
		"query.timeout": int64(c.Query.Timeout), "query.max_concurrent": int64(c.Query.MaxConcurrent),
		"query.lookback_delta": int64(c.Query.LookbackDelta), "ha.failover_timeout": int64(c.HA.FailoverTimeout),
		"bucket.timeout": int64(c.Bucket.Timeout), "bucket.lease_duration": int64(c.Bucket.LeaseDuration),
	})
	if l.MaxLabelBytes > validate.MaxLabelBytes {
		d.failf("limits.max_label_bytes", "must be at most 8MiB")
	}
	if l.MaxBodySize > 1<<30 {
		d.failf("limits.max_body_size", "must be at most 1GiB")
	}
	// A bare "100" is far more likely a forgotten unit than a wish to keep nothing.
	if c.Retention.Size > 0 && c.Retention.Size < 1<<16 {
		d.failf("retention.size", "is %d bytes: give a unit, as in 100GiB", c.Retention.Size)
	}
}

func (c *Config) checkWeb(d *decoder) {
	listen, health := c.Web.Addresses()
	for key, address := range map[string]string{"web.listen_address": listen, "web.health_address": health} {
		if _, _, err := net.SplitHostPort(address); address != "" && err != nil {
			d.failf(key, "%q is not an address such as 127.0.0.1:9201 or :9201", address)
		}
	}
	if err := toolkit.Validate(c.Web.ConfigFile); err != nil {
		d.failf("web.config_file", "%s: %s", c.Web.ConfigFile, quotedValue.ReplaceAllString(err.Error(), "a value"))
	}
}

func (c *Config) checkAuth(d *decoder) {
	for key, t := range map[string]*Tokens{"auth.write": &c.Auth.Write, "auth.read": &c.Auth.Read, "auth.admin": &c.Auth.Admin} {
		for i, token := range t.Tokens {
			if token == "" || strings.ContainsAny(string(token), " \t\r\n") {
				d.failf(fmt.Sprintf("%s.tokens[%d]", key, i), "must not be empty or contain white space")
			}
		}
		for i, path := range t.Files {
			text, err := os.ReadFile(path)
			tokens := strings.Fields(strings.TrimPrefix(string(text), "\ufeff"))
			if err == nil && len(tokens) == 0 {
				err = fmt.Errorf("%s has no token", path)
			}
			if err != nil {
				d.failf(fmt.Sprintf("%s.token_files[%d]", key, i), "%v", err)
			}
			for _, token := range tokens {
				t.Tokens = append(t.Tokens, Secret(token))
			}
		}
	}
	if c.Web.EnableAdminAPI && len(c.Auth.Admin.Tokens) == 0 && len(c.Auth.Write.Tokens)+len(c.Auth.Read.Tokens) > 0 {
		d.failf("auth.admin", "needs a token: the admin API is on, and would be open where other routes are not")
	}
}
