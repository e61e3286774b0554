package config

import (
	"fmt"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Storage is the data directory and its memory.
type Storage struct {
	Path         string   `yaml:"path"`
	FlushAge     Duration `yaml:"flush_age"`
	FlushSize    Size     `yaml:"flush_size"`
	CacheSize    Size     `yaml:"cache_size"`
	SeriesMemory Size     `yaml:"series_memory"`
	MergeMemory  Size     `yaml:"merge_memory"`
	MaxBlockSize Size     `yaml:"max_block_size"`
	MinFreeSpace Size     `yaml:"min_free_space"`
	MaxExemplars int      `yaml:"max_exemplars"`
	MaxMetadata  int      `yaml:"max_metadata"`

	// flushSizeIsOurs says that the operator has left FlushSize to FitMemory.
	flushSizeIsOurs bool
}

// Retention is how long data is kept.
type Retention struct {
	Time  Duration        `yaml:"time"`
	Size  Size            `yaml:"size"`
	Rules []RetentionRule `yaml:"rules"`
	Grace Duration        `yaml:"grace"`
}

// RetentionRule is how long some series are kept.
type RetentionRule struct {
	Match Selector  `yaml:"match"`
	Time  *Duration `yaml:"time"`
}

func defaultStorage() Storage {
	return Storage{Path: "data", FlushAge: Duration(store.DefaultFlushAge), MaxExemplars: 100_000, MaxMetadata: 50_000, MaxBlockSize: plan.DefaultShardBytes}
}

func defaultRetention() Retention { return Retention{Grace: Duration(retention.DefaultGrace)} }

func (s *Storage) check(d *decoder) {
	d.atLeast(0, map[string]int64{"storage.max_exemplars": int64(s.MaxExemplars), "storage.max_metadata": int64(s.MaxMetadata)})
	d.atLeast(1, map[string]int64{"storage.flush_age": int64(s.FlushAge)})
	if s.MaxBlockSize < 1<<20 {
		d.failf("storage.max_block_size", "must be at least 1MiB")
	}
	if s.Path == "" {
		d.failf("storage.path", "must not be empty")
	}
}

// warnOfMinutes warns of an age that was likely meant as months. Up to ten years of them is under two hours.
func (d *decoder) warnOfMinutes(key string, age Duration) {
	minutes := time.Duration(age) / time.Minute
	if minutes > 0 && minutes <= 120 && time.Duration(age)%time.Minute == 0 {
		d.warnf(key, "is %d minutes: \"m\" means minutes, not months. For %d months, write %dd", minutes, minutes, minutes*365/12)
	}
}

func (r *Retention) check(d *decoder) {
	d.warnOfMinutes("retention.time", r.Time)
	for i, rule := range r.Rules {
		if len(rule.Match) == 0 || rule.Time == nil {
			d.failf(fmt.Sprintf("retention.rules[%d]", i), "needs both match and time; a time of 0 keeps the series for ever")
			continue
		}
		d.warnOfMinutes(fmt.Sprintf("retention.rules[%d].time", i), *rule.Time)
	}
	// A bare "100" is far more likely a forgotten unit than a wish to keep nothing.
	if r.Size > 0 && r.Size < 1<<16 {
		d.failf("retention.size", "is %d bytes: give a unit, as in 100GiB", r.Size)
	}
}
