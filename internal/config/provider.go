package config

import (
	"context"
	"fmt"
	"os"
	"reflect"
	"strings"

	"github.com/go-kit/log"
	"github.com/thanos-io/objstore"
	"github.com/thanos-io/objstore/providers/azure"
	"github.com/thanos-io/objstore/providers/filesystem"
	"github.com/thanos-io/objstore/providers/gcs"
	"github.com/thanos-io/objstore/providers/s3"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
)

const component = "dexor-adapter"

// provider makes a client from settings that have been read.
type provider func(log.Logger) (objstore.Bucket, error)

// providerSettings is an object store as Thanos describes it.
type providerSettings struct {
	kind   string
	config *yaml.Node
	// parent comes before the keys "type" and "config" in messages.
	parent string
	// readOnly keeps a provider from creating what is missing.
	readOnly bool
}

// read fills in a provider's own settings, which target points to.
func (p providerSettings) read(d *decoder, target reflect.Value, required ...string) {
	known := len(d.problems)
	d.expandValues(p.config, p.parent+"config")
	if len(d.problems) > known {
		return
	}
	d.expanded = true
	d.value(p.config, target.Elem(), p.parent+"config")
	d.expanded = false
	for _, key := range required {
		if fieldsByKey(target.Elem())[key].IsZero() {
			d.failf(p.parent+"config."+key, "must be set")
		}
	}
}

func (p providerSettings) provider(d *decoder) provider {
	switch strings.ToUpper(p.kind) {
	case "S3":
		settings := s3.DefaultConfig
		settings.PutUserMetadata = map[string]string{}
		p.read(d, reflect.ValueOf(&settings), "bucket", "endpoint")
		return hiding(secretsOfS3(&settings), func(l log.Logger) (objstore.Bucket, error) {
			return s3.NewBucketWithConfig(l, settings, component, nil)
		})
	case "GCS":
		settings := gcs.DefaultConfig
		p.read(d, reflect.ValueOf(&settings), "bucket")
		return hiding(secretsOfGCS(&settings), func(l log.Logger) (objstore.Bucket, error) {
			return gcs.NewBucketWithConfig(context.Background(), l, settings, component, nil)
		})
	case "AZURE":
		settings := azure.DefaultConfig
		p.read(d, reflect.ValueOf(&settings), "container")
		if p.readOnly {
			settings.StorageCreateContainer = false
		}
		return hiding(secretsOfAzure(&settings), func(l log.Logger) (objstore.Bucket, error) {
			return azure.NewBucketWithConfig(l, settings, component, nil)
		})
	case "FILESYSTEM":
		var settings filesystem.Config
		p.read(d, reflect.ValueOf(&settings), "directory")
		return func(log.Logger) (objstore.Bucket, error) { return bucket.NewDirectory(vfs.Disk{}, settings.Directory) }
	}
	d.oneOf(p.parent+"type", p.kind, []string{"S3", "GCS", "AZURE", "FILESYSTEM"})
	return nil
}

// hiding keeps secrets out of all that a provider's client logs and returns.
func hiding(secrets redact.Secrets, p provider) provider {
	return func(logger log.Logger) (objstore.Bucket, error) {
		client, err := p(secrets.Logger(logger))
		if err != nil {
			return nil, secrets.Error(err)
		}
		return bucket.Redacted(client, secrets), nil
	}
}

func (p provider) connect(logger log.Logger, prefix string) (objstore.Bucket, error) {
	client, err := p(logger)
	if err != nil {
		return nil, err
	}
	return objstore.NewPrefixedBucket(client, prefix), nil
}

// OpenBucketFile returns a client of the bucket that a file in Thanos's format describes. It creates no bucket.
func OpenBucketFile(path string, logger log.Logger) (objstore.Bucket, error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the bucket's settings: %w", err)
	}
	var file struct {
		Type   yaml.Node `yaml:"type"`
		Prefix yaml.Node `yaml:"prefix"`
		Config yaml.Node `yaml:"config"`
	}
	d := &decoder{file: path, lines: map[string]int{}}
	d.fill(contents, reflect.ValueOf(&file).Elem())
	kind, prefix := d.expandedText(&file.Type, "type"), d.expandedText(&file.Prefix, "prefix")
	if err := d.err(); err != nil {
		return nil, err
	}
	client := providerSettings{kind: kind, config: &file.Config, readOnly: true}.provider(d)
	if err := d.err(); err != nil {
		return nil, err
	}
	return client.connect(logger, prefix)
}
