package config

import (
	"context"
	"reflect"
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/thanos-io/objstore"
	"github.com/thanos-io/objstore/providers/azure"
	"github.com/thanos-io/objstore/providers/filesystem"
	"github.com/thanos-io/objstore/providers/gcs"
	"github.com/thanos-io/objstore/providers/s3"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
)

const component = "dexor-adapter"

// provider makes a client from settings that have been read.
type provider func(log.Logger) (objstore.Bucket, error)

// Bucket is the object store.
type Bucket struct {
	Type           string    `yaml:"type"`
	Prefix         string    `yaml:"prefix"`
	Config         yaml.Node `yaml:"config"`
	LocalRetention Duration  `yaml:"local_retention"`
	CacheSize      Size      `yaml:"cache_size"`
	Timeout        Duration  `yaml:"timeout"`
	LeaseDuration  Duration  `yaml:"lease_duration"`
	DeleteDelay    Duration  `yaml:"delete_delay"`

	provider provider
}

func defaultBucket() Bucket {
	return Bucket{
		LocalRetention: Duration(30 * 24 * time.Hour), Timeout: Duration(30 * time.Second), LeaseDuration: Duration(30 * time.Second),
		DeleteDelay: Duration(48 * time.Hour),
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
	read := func(settings reflect.Value, required ...string) {
		d.value(&b.Config, settings.Elem(), "bucket.config")
		for _, key := range required {
			if fieldsByKey(settings.Elem())[key].IsZero() {
				d.failf("bucket.config."+key, "must be set")
			}
		}
	}
	switch strings.ToUpper(b.Type) {
	case "S3":
		settings := s3.DefaultConfig
		settings.PutUserMetadata = map[string]string{}
		read(reflect.ValueOf(&settings), "bucket", "endpoint")
		b.provider = func(l log.Logger) (objstore.Bucket, error) {
			return s3.NewBucketWithConfig(l, settings, component, nil)
		}
	case "GCS":
		settings := gcs.DefaultConfig
		read(reflect.ValueOf(&settings), "bucket")
		b.provider = func(l log.Logger) (objstore.Bucket, error) {
			return gcs.NewBucketWithConfig(context.Background(), l, settings, component, nil)
		}
	case "AZURE":
		settings := azure.DefaultConfig
		read(reflect.ValueOf(&settings), "container")
		b.provider = func(l log.Logger) (objstore.Bucket, error) {
			return azure.NewBucketWithConfig(l, settings, component, nil)
		}
	case "FILESYSTEM":
		var settings filesystem.Config
		read(reflect.ValueOf(&settings), "directory")
		b.provider = func(log.Logger) (objstore.Bucket, error) { return bucket.NewDirectory(vfs.Disk{}, settings.Directory) }
	default:
		d.oneOf("bucket.type", b.Type, []string{"S3", "GCS", "AZURE", "FILESYSTEM"})
	}
	if strings.Trim(b.Prefix, "/") == "" {
		d.failf("bucket.prefix", "must be set, to a name that only this node uses")
	}
}

// open returns nil if no bucket is configured. It makes no request.
func (b *Bucket) open(logger log.Logger) *bucket.Bucket {
	if b.provider == nil {
		return nil
	}
	return bucket.New(func() (objstore.Bucket, error) {
		client, err := b.provider(logger)
		if err != nil {
			return nil, err
		}
		return objstore.NewPrefixedBucket(client, b.Prefix), nil
	}, b.options())
}

// writeGap is a little over the second that GCS, and some stores that speak S3, want between writes to an object.
const writeGap = 1100 * time.Millisecond

func (b *Bucket) options() bucket.Options {
	options := bucket.Options{
		CacheBytes: int(b.CacheSize), Timeout: time.Duration(b.Timeout),
		Lease: time.Duration(b.LeaseDuration), DeleteDelay: time.Duration(b.DeleteDelay),
	}
	if !strings.EqualFold(b.Type, "FILESYSTEM") {
		options.WriteGap = writeGap
	}
	return options
}
