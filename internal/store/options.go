package store

import (
	"cmp"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Options configures a Store. Zero values are usable.
type Options struct {
	FS         vfs.FS
	Logger     log.Logger
	Registerer prometheus.Registerer
	// ReadOnly opens a store without changing a byte of it.
	ReadOnly bool
	// Manual turns off background work: nothing happens but by a method call.
	Manual bool
	// KeepRetention goes by the stored policy instead of the Settings', and lets no grace end.
	KeepRetention bool
	// Now and Uptime replace the system's wall and monotonic clocks.
	Now    func() time.Time
	Uptime func() time.Duration

	CacheBytes int
	Annex      annex.Limits
	// Bucket is nil for a store that is all on disk.
	Bucket *bucket.Bucket
	Settings
}

// Settings are the options that can change while a Store is open.
type Settings struct {
	// The head is flushed at either limit.
	FlushAge   time.Duration
	FlushBytes int64
	// FlushEarly lets it go below FlushBytes, once its chunks are long enough to be worth writing.
	FlushEarly bool
	// MinFreeBytes is kept free besides the room for a flush and a merge.
	// Zero means a twentieth of the disk, up to 1 GiB.
	MinFreeBytes int64
	// MaxSeries bounds the active series, if it is not zero.
	MaxSeries int
	// MaxSeriesBy bounds them for each value of a label, if it has one.
	MaxSeriesBy LimitBy
	// SeriesBytes bounds the memory of the heads' series, and MergeBytes that of
	// a merge's index, if they are not zero.
	SeriesBytes, MergeBytes int64
	// MaxBlockBytes bounds what one merge or delete rewrites.
	MaxBlockBytes int64
	// MaxSplitBytes bounds what one job splits, and MaxAgeSamples what one ages.
	MaxSplitBytes, MaxAgeSamples int64
	Retention                    retention.Lifecycle
	// Grace is how long a change of Retention removes nothing, and history that arrives is not aged.
	Grace time.Duration
	// LocalAge is how long uploaded blocks stay on disk after their last sample.
	LocalAge time.Duration
	// KeptIndexBytes bounds the indexes on disk of blocks that are only in the bucket.
	KeptIndexBytes int64
}

// Defaults for zero Options.
const (
	DefaultFlushAge   = 2 * time.Hour
	DefaultFlushBytes = 512 << 20
	DefaultCacheBytes = 128 << 20
)

func (o Options) withDefaults() Options {
	if o.FS == nil {
		o.FS = vfs.Disk{}
	}
	if o.Logger == nil {
		o.Logger = log.NewNopLogger()
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Uptime == nil {
		start := time.Now()
		o.Uptime = func() time.Duration { return time.Since(start) }
	}
	if o.CacheBytes == 0 {
		o.CacheBytes = DefaultCacheBytes
	}
	return o
}

func (s Settings) withDefaults() Settings {
	s.FlushAge = cmp.Or(s.FlushAge, DefaultFlushAge)
	s.FlushBytes = cmp.Or(s.FlushBytes, DefaultFlushBytes)
	s.MaxBlockBytes = cmp.Or(s.MaxBlockBytes, plan.DefaultShardBytes)
	s.MaxSplitBytes = cmp.Or(s.MaxSplitBytes, plan.DefaultSplitBytes)
	s.MaxAgeSamples = cmp.Or(s.MaxAgeSamples, plan.DefaultAgeSamples)
	return s
}

func (s *Settings) forPlan() plan.Settings {
	return plan.Settings{ShardBytes: s.MaxBlockBytes, MergeBytes: s.MergeBytes, SplitBytes: s.MaxSplitBytes, AgeSamples: s.MaxAgeSamples, Grace: s.Grace}
}
