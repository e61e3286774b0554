package config

import (
	"time"

	"github.com/go-kit/log"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// StoreOptions returns the options to open the store with.
func (c *Config) StoreOptions(logger log.Logger) store.Options {
	return store.Options{
		Logger: logger, CacheBytes: int(c.Storage.CacheSize), Bucket: c.Bucket.open(logger), Settings: c.StoreSettings(),
		Annex: annex.Limits{Metadata: c.Storage.MaxMetadata, Exemplars: c.Storage.MaxExemplars},
	}
}

// StoreSettings returns the part of the store's options that a reload changes.
func (c *Config) StoreSettings() store.Settings {
	policy := retention.Lifecycle{Age: time.Duration(c.Retention.Time), Size: int64(c.Retention.Size), Ageing: c.Ageing.rules()}
	for _, rule := range c.Retention.Rules {
		policy.Rules = append(policy.Rules, retention.Rule{Matchers: rule.Match, Age: time.Duration(*rule.Time)})
	}
	return store.Settings{
		FlushAge: time.Duration(c.Storage.FlushAge), FlushBytes: int64(c.Storage.FlushSize), MinFreeBytes: int64(c.Storage.MinFreeSpace),
		FlushEarly:  c.Storage.flushSizeIsOurs,
		SeriesBytes: int64(c.Storage.SeriesMemory), MergeBytes: int64(c.Storage.MergeMemory),
		MaxSeries: c.Limits.MaxSeries, MaxSeriesBy: store.LimitBy(c.Limits.MaxSeriesBy),
		Retention: policy, Grace: time.Duration(c.Retention.Grace),
		MaxBlockBytes: int64(c.Storage.MaxBlockSize), LocalAge: time.Duration(c.Bucket.LocalRetention), KeptIndexBytes: int64(c.Bucket.IndexDiskSize),
	}
}

// NeedRestart lists the keys that differ in next and that a reload cannot change.
func (c *Config) NeedRestart(next *Config) (keys []string) {
	a, b := &c.Bucket, &next.Bucket
	for _, k := range []struct {
		key  string
		same bool
	}{
		{"web.listen_address", c.Web.ListenAddress == next.Web.ListenAddress},
		{"web.health_address", c.Web.HealthAddress == next.Web.HealthAddress},
		{"web.route_prefix", c.Web.Prefix() == next.Web.Prefix()},
		{"web.config_file", c.Web.ConfigFile == next.Web.ConfigFile},
		{"log.format", c.Log.Format == next.Log.Format},
		{"storage.path", c.Storage.Path == next.Storage.Path},
		{"storage.cache_size", c.Storage.CacheSize == next.Storage.CacheSize},
		{"storage.max_exemplars", c.Storage.MaxExemplars == next.Storage.MaxExemplars},
		{"storage.max_metadata", c.Storage.MaxMetadata == next.Storage.MaxMetadata},
		{"bucket", a.Type == b.Type && a.Prefix == b.Prefix && textOf(&a.Config) == textOf(&b.Config) &&
			a.CacheSize == b.CacheSize && a.Timeout == b.Timeout && a.LeaseDuration == b.LeaseDuration},
	} {
		if !k.same {
			keys = append(keys, k.key)
		}
	}
	return keys
}
