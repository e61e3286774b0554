package config

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// Limits bounds remote write and remote read.
type Limits struct {
	MaxSeries           int           `yaml:"max_series"`
	MaxSeriesBy         SeriesLimitBy `yaml:"max_series_by"`
	MaxBodySize         Size          `yaml:"max_body_size"`
	MaxRequestSeries    int           `yaml:"max_request_series"`
	MaxLabels           int           `yaml:"max_labels"`
	MaxLabelBytes       Size          `yaml:"max_label_bytes"`
	MaxFuture           Duration      `yaml:"max_future"`
	MaxConcurrentWrites int           `yaml:"max_concurrent_writes"`
	WriteMemory         Size          `yaml:"write_memory"`
	RelabelCacheSize    Size          `yaml:"relabel_cache_size"`
	MaxReadSamples      int           `yaml:"max_read_samples"`
	MaxConcurrentReads  int           `yaml:"max_concurrent_reads"`
	ReadMemory          Size          `yaml:"read_memory"`
	ReadTimeout         Duration      `yaml:"read_timeout"`
}

// SeriesLimitBy bounds the active series of each value of a label.
type SeriesLimitBy struct {
	Label     string         `yaml:"label"`
	Each      int            `yaml:"each"`
	Overrides map[string]int `yaml:"overrides"`
}

// OTLP has the meaning of Prometheus's keys of the same names.
type OTLP struct {
	TranslationStrategy       string   `yaml:"translation_strategy"`
	PromoteResourceAttributes []string `yaml:"promote_resource_attributes"`
}

// HA names the labels of Prometheus pairs.
type HA struct {
	ClusterLabel    string   `yaml:"cluster_label"`
	ReplicaLabel    string   `yaml:"replica_label"`
	FailoverTimeout Duration `yaml:"failover_timeout"`
}

var translationStrategies = []string{"UnderscoreEscapingWithSuffixes", "UnderscoreEscapingWithoutSuffixes", "NoUTF8EscapingWithSuffixes", "NoTranslation"}

func defaultLimits() Limits {
	write, read := remote.WriteOptions{}.WithDefaults(), remote.ReadOptions{}.WithDefaults()
	return Limits{
		MaxBodySize: Size(write.MaxBodyBytes), MaxRequestSeries: write.MaxSeries, MaxLabels: write.MaxLabels,
		MaxLabelBytes: Size(write.MaxLabelBytes), MaxFuture: Duration(write.MaxFuture), MaxConcurrentWrites: write.MaxConcurrent,
		MaxReadSamples: read.MaxSamples, MaxConcurrentReads: read.MaxConcurrent, ReadTimeout: Duration(read.Timeout),
	}
}

func defaultOTLP() OTLP { return OTLP{TranslationStrategy: "UnderscoreEscapingWithSuffixes"} }

func defaultHA() HA { return HA{ClusterLabel: "cluster", FailoverTimeout: Duration(30 * time.Second)} }

func (l *Limits) check(d *decoder) {
	d.atLeast(0, map[string]int64{"limits.max_series": int64(l.MaxSeries)})
	d.atLeast(1, map[string]int64{
		"limits.max_body_size":      int64(l.MaxBodySize),
		"limits.max_request_series": int64(l.MaxRequestSeries), "limits.max_labels": int64(l.MaxLabels),
		"limits.max_label_bytes": int64(l.MaxLabelBytes), "limits.max_future": int64(l.MaxFuture),
		"limits.max_concurrent_writes": int64(l.MaxConcurrentWrites), "limits.max_read_samples": int64(l.MaxReadSamples),
		"limits.max_concurrent_reads": int64(l.MaxConcurrentReads), "limits.read_timeout": int64(l.ReadTimeout),
	})
	if l.MaxLabelBytes > validate.MaxLabelBytes {
		d.failf("limits.max_label_bytes", "must be at most 8MiB")
	}
	if l.MaxBodySize > 1<<30 {
		d.failf("limits.max_body_size", "must be at most 1GiB")
	}
}

func (l *SeriesLimitBy) check(d *decoder, c *Config) {
	const key = "limits.max_series_by"
	d.atLeast(0, map[string]int64{key + ".each": int64(l.Each)})
	for _, value := range slices.Sorted(maps.Keys(l.Overrides)) {
		if l.Overrides[value] < 0 {
			d.failf(key+".overrides", "%q must have zero or more", value)
		}
	}
	switch hasLimit := l.Each > 0 || len(l.Overrides) > 0; {
	case l.Label == "" && hasLimit:
		d.failf(key+".label", "must name the label to count by, such as job")
	case l.Label == "":
	case !hasLimit:
		d.failf(key+".each", "must be more than zero, unless there are overrides")
	case l.Label == c.HA.ReplicaLabel:
		d.failf(key+".label", "is ha.replica_label, which no stored series has")
	case c.Limits.MaxSeries > 0 && l.Each >= c.Limits.MaxSeries:
		d.warnf(key+".each", "is not below limits.max_series, so one %s can still use all of that", l.Label)
	}
}

func (o *OTLP) check(d *decoder) {
	d.oneOf("otlp.translation_strategy", o.TranslationStrategy, translationStrategies)
}

func (h *HA) check(d *decoder) {
	d.atLeast(1, map[string]int64{"ha.failover_timeout": int64(h.FailoverTimeout)})
	if h.ReplicaLabel != "" && (h.ReplicaLabel == h.ClusterLabel || h.ReplicaLabel == model.MetricNameLabel) {
		d.failf("ha.replica_label", "must differ from ha.cluster_label and from __name__")
	} else if h.ReplicaLabel != "" && !isUnlikelyInExporters(h.ReplicaLabel) {
		d.warnf("ha.replica_label", "%q is a plain name that an exporter may use too, and its series that differ only in it would be merged into one: "+
			"use __replica__, here and in the senders' external_labels", h.ReplicaLabel)
	}
}

// isUnlikelyInExporters is true of the names that Prometheus reserves, and of ours.
func isUnlikelyInExporters(label string) bool {
	return strings.HasPrefix(label, model.ReservedLabelPrefix) || strings.HasPrefix(label, "dexor_")
}

// Policy returns the rules that every way in goes by.
func (c *Config) Policy() admission.Policy {
	write := c.WriteOptions()
	return admission.Policy{
		Limits:  validate.Rules{MaxLabels: write.MaxLabels, MaxLabelBytes: write.MaxLabelBytes, MaxFuture: write.MaxFuture},
		HA:      ha.Options{ClusterLabel: c.HA.ClusterLabel, ReplicaLabel: c.HA.ReplicaLabel, Failover: time.Duration(c.HA.FailoverTimeout)},
		Relabel: c.Relabel.compiled(), CacheBytes: int64(c.Limits.RelabelCacheSize),
	}
}

// WriteOptions returns the limits of writes.
func (c *Config) WriteOptions() remote.WriteOptions {
	l := &c.Limits
	return remote.WriteOptions{
		MaxBodyBytes: int(l.MaxBodySize), MaxSeries: l.MaxRequestSeries, MaxLabels: l.MaxLabels, MaxLabelBytes: int(l.MaxLabelBytes),
		MaxFuture: time.Duration(l.MaxFuture), MaxConcurrent: l.MaxConcurrentWrites, MaxMemoryBytes: int64(l.WriteMemory),
	}.WithDefaults()
}

// ReadOptions returns the limits and labels of remote reads.
func (c *Config) ReadOptions() remote.ReadOptions {
	l := &c.Limits
	return remote.ReadOptions{
		MaxSamples: l.MaxReadSamples, MaxConcurrent: l.MaxConcurrentReads, MaxMemoryBytes: int64(l.ReadMemory),
		Timeout: time.Duration(l.ReadTimeout), ExternalLabels: labels.FromMap(c.ExternalLabels),
	}
}
