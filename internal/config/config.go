// Package config reads the configuration file. It is strict: an unknown key or
// a bad value is an error that names its line. config.example.yml explains each key.
package config

import (
	"cmp"
	"fmt"
	"os"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// Config is the whole file.
type Config struct {
	Web            Web               `yaml:"web"`
	Log            Log               `yaml:"log"`
	Auth           Auth              `yaml:"auth"`
	Storage        Storage           `yaml:"storage"`
	Retention      Retention         `yaml:"retention"`
	Ageing         Ageing            `yaml:"ageing"`
	Limits         Limits            `yaml:"limits"`
	Query          Query             `yaml:"query"`
	OTLP           OTLP              `yaml:"otlp"`
	ExternalLabels map[string]string `yaml:"external_labels"`
	HA             HA                `yaml:"ha"`
	Relabel        RelabelRules      `yaml:"relabel_configs"`
	RuleFiles      []string          `yaml:"rule_files"`
	Rules          Rules             `yaml:"rules"`
	Alerting       Alerting          `yaml:"alerting"`
	Bucket         Bucket            `yaml:"bucket"`
	Peers          []Peer            `yaml:"peers"`
	Backup         Backup            `yaml:"backup"`

	ruleGroups []RuleGroup
	warnings   []string
	// path is the file's, and files has its contents and those of the token and rule files, for a reload to compare.
	path    string
	files   map[string][]byte
	isBlank bool
}

// Log is how much is logged, and in what form.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

// Default returns the configuration of an empty file. Memory sizes stay zero
// until FitMemory.
func Default() *Config {
	return &Config{
		Log: Log{Level: "info", Format: "logfmt"}, Storage: defaultStorage(), Retention: defaultRetention(), Limits: defaultLimits(),
		Query: defaultQuery(), OTLP: defaultOTLP(), HA: defaultHA(), Bucket: defaultBucket(), Rules: defaultRules(),
		Backup: defaultBackup(),
	}
}

// FitMemory fills in the sizes that are zero: each gets its usual value, or a
// share of limit if that is less. A limit of 0 means none.
func (c *Config) FitMemory(limit int64) {
	share := func(usual, divisor int64) int64 {
		if limit > 0 {
			return min(usual, limit/divisor)
		}
		return usual
	}
	fit := func(size *Size, usual, divisor int64) { *size = cmp.Or(*size, Size(share(usual, divisor))) }
	c.Storage.flushSizeIsOurs = c.Storage.FlushSize == 0
	fit(&c.Storage.FlushSize, store.DefaultFlushBytes, 8)
	fit(&c.Storage.CacheSize, store.DefaultCacheBytes, 16)
	fit(&c.Storage.MergeMemory, 4<<30, 6)
	c.Storage.SeriesMemory = cmp.Or(c.Storage.SeriesMemory, Size(limit/5*2))
	fit(&c.Bucket.CacheSize, 256<<20, 16)
	fit(&c.Limits.WriteMemory, remote.WriteOptions{}.WithDefaults().MaxMemoryBytes, 4)
	fit(&c.Limits.RelabelCacheSize, admission.DefaultCacheBytes, 16)
	fit(&c.Limits.ReadMemory, 4<<30, 4)
	c.Query.MaxSamples = cmp.Or(c.Query.MaxSamples, int(share(50_000_000, 200)))
}

// Load reads a file, or returns the defaults for "". override, if not nil,
// applies the flags before the result is checked.
func Load(path string, override func(*Config)) (*Config, error) {
	var text []byte
	if path != "" {
		var err error
		text, err = os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("read the configuration (--config.file): %w", err)
		}
	}
	return parse(path, text, override)
}

func parse(path string, text []byte, override func(*Config)) (*Config, error) {
	c, d := Default(), &decoder{file: path, lines: map[string]int{}}
	c.path, c.files, c.isBlank = path, map[string][]byte{path: text}, isBlank(text)
	if c.isBlank && path != "" {
		d.warnf(path, "is empty, so all settings have their defaults, and no route needs a token")
	}
	if d.document(text, c); len(d.problems) == 0 {
		if override != nil {
			override(c)
		}
		c.check(d)
	}
	if err := d.err(); err != nil {
		return nil, err
	}
	c.warnings = d.warnings
	return c, nil
}

// Warnings lists the settings that are valid, but likely a mistake.
func (c *Config) Warnings() []string { return c.warnings }
