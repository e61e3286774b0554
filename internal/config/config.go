// Package config reads the configuration file. It is strict: an unknown key or
// a bad value is an error that names its line. config.example.yml explains each key.
package config

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"go.yaml.in/yaml/v3"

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
	Limits         Limits            `yaml:"limits"`
	Query          Query             `yaml:"query"`
	OTLP           OTLP              `yaml:"otlp"`
	ExternalLabels map[string]string `yaml:"external_labels"`
	HA             HA                `yaml:"ha"`
	Bucket         Bucket            `yaml:"bucket"`
}

// Web is where and how the server listens.
type Web struct {
	ListenAddress  string `yaml:"listen_address"`
	HealthAddress  string `yaml:"health_address"`
	ConfigFile     string `yaml:"config_file"`
	EnableAdminAPI bool   `yaml:"enable_admin_api"`
}

// Log is how much is logged, and in what form.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

// Auth has the bearer tokens of each kind of route.
type Auth struct {
	Write Tokens `yaml:"write"`
	Read  Tokens `yaml:"read"`
	Admin Tokens `yaml:"admin"`
}

// Tokens holds, once loaded, those from the files too.
type Tokens struct {
	Tokens []Secret `yaml:"tokens"`
	Files  []string `yaml:"token_files"`
}

// Storage is the data directory and its memory.
type Storage struct {
	Path         string   `yaml:"path"`
	FlushAge     Duration `yaml:"flush_age"`
	FlushSize    Size     `yaml:"flush_size"`
	CacheSize    Size     `yaml:"cache_size"`
	SeriesMemory Size     `yaml:"series_memory"`
	MergeMemory  Size     `yaml:"merge_memory"`
	MinFreeSpace Size     `yaml:"min_free_space"`
	MaxExemplars int      `yaml:"max_exemplars"`
	MaxMetadata  int      `yaml:"max_metadata"`
}

// Retention is how long data is kept.
type Retention struct {
	Time  Duration        `yaml:"time"`
	Size  Size            `yaml:"size"`
	Rules []RetentionRule `yaml:"rules"`
}

// RetentionRule is how long some series are kept.
type RetentionRule struct {
	Match Selector  `yaml:"match"`
	Time  *Duration `yaml:"time"`
}

// Limits bounds remote write and remote read.
type Limits struct {
	MaxSeries           int      `yaml:"max_series"`
	MaxBodySize         Size     `yaml:"max_body_size"`
	MaxRequestSeries    int      `yaml:"max_request_series"`
	MaxLabels           int      `yaml:"max_labels"`
	MaxLabelBytes       Size     `yaml:"max_label_bytes"`
	MaxFuture           Duration `yaml:"max_future"`
	MaxConcurrentWrites int      `yaml:"max_concurrent_writes"`
	WriteMemory         Size     `yaml:"write_memory"`
	MaxReadSamples      int      `yaml:"max_read_samples"`
	MaxConcurrentReads  int      `yaml:"max_concurrent_reads"`
	ReadMemory          Size     `yaml:"read_memory"`
	ReadTimeout         Duration `yaml:"read_timeout"`
}

// Query bounds PromQL and label look-ups.
type Query struct {
	Timeout       Duration `yaml:"timeout"`
	MaxSamples    int      `yaml:"max_samples"`
	MaxConcurrent int      `yaml:"max_concurrent"`
	LookbackDelta Duration `yaml:"lookback_delta"`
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

// Bucket is the object store.
type Bucket struct {
	Type           string    `yaml:"type"`
	Prefix         string    `yaml:"prefix"`
	Config         yaml.Node `yaml:"config"`
	LocalRetention Duration  `yaml:"local_retention"`
	CacheSize      Size      `yaml:"cache_size"`
	Timeout        Duration  `yaml:"timeout"`
	LeaseDuration  Duration  `yaml:"lease_duration"`

	provider provider
}

// Default returns the configuration of an empty file. Memory sizes stay zero
// until FitMemory.
func Default() *Config {
	write, read := remote.WriteOptions{}.WithDefaults(), remote.ReadOptions{}.WithDefaults()
	return &Config{
		Log:     Log{Level: "info", Format: "logfmt"},
		Storage: Storage{Path: "data", FlushAge: Duration(store.DefaultFlushAge), MaxExemplars: 100_000, MaxMetadata: 50_000},
		Limits: Limits{
			MaxBodySize: Size(write.MaxBodyBytes), MaxRequestSeries: write.MaxSeries, MaxLabels: write.MaxLabels,
			MaxLabelBytes: Size(write.MaxLabelBytes), MaxFuture: Duration(write.MaxFuture), MaxConcurrentWrites: write.MaxConcurrent,
			MaxReadSamples: read.MaxSamples, MaxConcurrentReads: read.MaxConcurrent, ReadTimeout: Duration(read.Timeout),
		},
		Query:  Query{Timeout: Duration(2 * time.Minute), MaxConcurrent: 20, LookbackDelta: Duration(5 * time.Minute)},
		OTLP:   OTLP{TranslationStrategy: "UnderscoreEscapingWithSuffixes"},
		HA:     HA{ClusterLabel: "cluster", FailoverTimeout: Duration(30 * time.Second)},
		Bucket: Bucket{LocalRetention: Duration(30 * 24 * time.Hour), Timeout: Duration(30 * time.Second), LeaseDuration: Duration(30 * time.Second)},
	}
}

// DefaultListenAddress is on loopback, since there is no access control by default.
const DefaultListenAddress = "127.0.0.1:9201"

// The container image sets these to change the defaults of the two addresses.
const (
	ListenAddressVariable = "DEXOR_LISTEN_ADDRESS"
	HealthAddressVariable = "DEXOR_HEALTH_ADDRESS"
)

// Addresses returns the addresses to listen on. health is "" for none.
func (w *Web) Addresses() (listen, health string) {
	return cmp.Or(w.ListenAddress, os.Getenv(ListenAddressVariable), DefaultListenAddress), cmp.Or(w.HealthAddress, os.Getenv(HealthAddressVariable))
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
	fit(&c.Storage.FlushSize, store.DefaultFlushBytes, 8)
	fit(&c.Storage.CacheSize, store.DefaultCacheBytes, 16)
	fit(&c.Storage.MergeMemory, 4<<30, 6)
	c.Storage.SeriesMemory = cmp.Or(c.Storage.SeriesMemory, Size(limit/5*2))
	fit(&c.Bucket.CacheSize, 256<<20, 16)
	fit(&c.Limits.WriteMemory, remote.WriteOptions{}.WithDefaults().MaxMemoryBytes, 4)
	fit(&c.Limits.ReadMemory, remote.ReadOptions{}.WithDefaults().MaxMemoryBytes, 4)
	c.Query.MaxSamples = cmp.Or(c.Query.MaxSamples, int(share(50_000_000, 400)))
}

// Load reads a file, or returns the defaults for "". override, if not nil,
// applies the flags before the result is checked.
func Load(path string, override func(*Config)) (*Config, error) {
	var text []byte
	if path != "" {
		var err error
		if text, err = os.ReadFile(path); err != nil {
			return nil, fmt.Errorf("read the configuration (--config.file): %w", err)
		}
	}
	return parse(path, text, override)
}

func parse(path string, text []byte, override func(*Config)) (*Config, error) {
	c, d := Default(), &decoder{file: path, lines: map[string]int{}}
	if d.document(text, c); len(d.problems) == 0 {
		if override != nil {
			override(c)
		}
		c.check(d)
	}
	if err := d.err(); err != nil {
		return nil, err
	}
	return c, nil
}
