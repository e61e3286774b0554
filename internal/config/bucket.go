package config

import (
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/thanos-io/objstore"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
)

// Bucket is the object store.
type Bucket struct {
	Type           string    `yaml:"type"`
	Prefix         string    `yaml:"prefix"`
	Config         yaml.Node `yaml:"config"`
	LocalRetention Duration  `yaml:"local_retention"`
	CacheSize      Size      `yaml:"cache_size"`
	IndexDiskSize  Size      `yaml:"index_disk_size"`
	Timeout        Duration  `yaml:"timeout"`
	LeaseDuration  Duration  `yaml:"lease_duration"`
	DeleteDelay    Duration  `yaml:"delete_delay"`

	provider provider
}

func defaultBucket() Bucket {
	return Bucket{
		LocalRetention: Duration(30 * 24 * time.Hour), Timeout: Duration(30 * time.Second), LeaseDuration: Duration(30 * time.Second),
		DeleteDelay: Duration(48 * time.Hour), IndexDiskSize: 1 << 30,
	}
}

func (b *Bucket) check(d *decoder) {
	d.atLeast(1, map[string]int64{"bucket.timeout": int64(b.Timeout), "bucket.lease_duration": int64(b.LeaseDuration)})
	if b.Type == "" {
		if b.Prefix != "" || len(b.Config.Content) > 0 {
			d.failf("bucket.type", "must be set for the other bucket keys to take effect")
		}
		return
	}
	b.provider = providerSettings{kind: b.Type, config: &b.Config, parent: "bucket."}.provider(d)
	if strings.Trim(b.Prefix, "/") == "" {
		d.failf("bucket.prefix", "must be set, to a name that only this node uses")
	}
}

// open returns nil if no bucket is configured. It makes no request.
func (b *Bucket) open(logger log.Logger) *bucket.Bucket {
	if b.provider == nil {
		return nil
	}
	connect := func() (objstore.Bucket, error) { return b.provider.connect(logger, b.Prefix) }
	return bucket.New(connect, b.options())
}

// WriteGap is a little over the second that GCS, and some stores that speak S3, want between writes to an object.
const WriteGap = 1100 * time.Millisecond

func (b *Bucket) options() bucket.Options {
	options := bucket.Options{
		CacheBytes: int(b.CacheSize), Timeout: time.Duration(b.Timeout),
		Lease: time.Duration(b.LeaseDuration), DeleteDelay: time.Duration(b.DeleteDelay),
	}
	if !strings.EqualFold(b.Type, "FILESYSTEM") {
		options.WriteGap = WriteGap
	}
	return options
}
