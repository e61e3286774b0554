package config

import (
	"fmt"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/common/model"
	"github.com/thanos-io/objstore"
	"go.yaml.in/yaml/v3"
)

// Backup is the scheduled backup, to a directory or a bucket.
type Backup struct {
	Directory    string       `yaml:"directory"`
	Bucket       BackupBucket `yaml:"bucket"`
	Interval     Duration     `yaml:"interval"`
	Keep         int          `yaml:"keep"`
	KeepFor      Duration     `yaml:"keep_for"`
	RecheckAfter Duration     `yaml:"recheck_after"`
	Timeout      Duration     `yaml:"timeout"`
}

// BackupBucket has the keys of the file that the commands take for a bucket.
type BackupBucket struct {
	Type   string    `yaml:"type"`
	Prefix string    `yaml:"prefix"`
	Config yaml.Node `yaml:"config"`

	provider provider
}

func defaultBackup() Backup {
	return Backup{Interval: Duration(24 * time.Hour), Timeout: Duration(2 * time.Minute)}
}

// IsOn reports whether there is a place to back up to.
func (b *Backup) IsOn() bool { return b.Directory != "" || b.Bucket.Type != "" }

// Fingerprint is equal for equal settings. It may hold secrets.
func (b *Backup) Fingerprint() string {
	return fmt.Sprintf("%q %q %q %q %d %d %d %d %d", b.Directory, b.Bucket.Type, b.Bucket.Prefix, textOf(&b.Bucket.Config), b.Interval, b.Keep, b.KeepFor, b.RecheckAfter, b.Timeout)
}

func textOf(node *yaml.Node) string {
	text, _ := yaml.Marshal(node) // it came from YAML
	return string(text)
}

// Connect returns a client of the bucket, below its prefix.
func (b *BackupBucket) Connect(logger log.Logger) (objstore.Bucket, error) {
	return b.provider.connect(logger, b.Prefix)
}

// isBackupPlace reports whether a key may name the node by a variable, as replicas share a file.
func isBackupPlace(key string) bool {
	return key == "backup.directory" || key == "backup.bucket.prefix"
}

func (c *Config) checkBackup(d *decoder) {
	b := &c.Backup
	d.atLeast(1, map[string]int64{"backup.interval": int64(b.Interval), "backup.timeout": int64(b.Timeout)})
	d.atLeast(0, map[string]int64{"backup.keep": int64(b.Keep)})
	if b.KeepFor > 0 && b.KeepFor < b.Interval {
		d.failf("backup.keep_for", "is %s, less than backup.interval, and so keeps no earlier backup. The unit m is minutes: write half a year as 180d", model.Duration(b.KeepFor))
	}
	for key, text := range map[string]*string{"backup.directory": &b.Directory, "backup.bucket.prefix": &b.Bucket.Prefix} {
		expanded, err := expand(respell(*text))
		if err != nil {
			d.failf(key, "%v", err)
			return
		} else if expanded == "" && *text != "" {
			d.failf(key, "its environment variable is empty")
		}
		*text = expanded
	}
	switch hasBucketKeys := b.Bucket.Prefix != "" || len(b.Bucket.Config.Content) > 0; {
	case b.Directory != "" && b.Bucket.Type != "":
		d.failf("backup.directory", "set either this or backup.bucket")
	case b.Bucket.Type == "" && hasBucketKeys:
		d.failf("backup.bucket.type", "must be set for the other keys of backup.bucket to take effect")
	case b.Bucket.Type != "":
		c.checkBackupBucket(d)
	case b.Directory != "":
		c.checkBackupDirectory(d, "backup.directory", b.Directory)
	case b.Interval != defaultBackup().Interval || b.Keep != 0 || b.KeepFor != 0 || b.RecheckAfter != 0:
		d.failf("backup", "needs directory or bucket, or no backup is made")
	}
}

func (c *Config) checkBackupBucket(d *decoder) {
	to := &c.Backup.Bucket
	to.provider = providerSettings{kind: to.Type, config: &to.Config, parent: "backup.bucket."}.provider(d)
	if strings.EqualFold(to.Type, "FILESYSTEM") {
		c.checkBackupDirectory(d, "backup.bucket", filepath.Join(scalarOf(&to.Config, "directory"), to.Prefix))
		return
	}
	isSameBucket := strings.EqualFold(to.Type, c.Bucket.Type)
	for _, key := range []string{"endpoint", "bucket", "storage_account", "container"} {
		isSameBucket = isSameBucket && scalarOf(&to.Config, key) == scalarOf(&c.Bucket.Config, key)
	}
	if isSameBucket && areNested(path.Join("/", to.Prefix), path.Join("/", c.Bucket.Prefix)) {
		d.failf("backup.bucket.prefix", "overlaps bucket.prefix: give the backups a prefix of their own, and better another bucket")
	}
}

func (c *Config) checkBackupDirectory(d *decoder, key, dir string) {
	switch {
	case strings.Contains(dir, "://"):
		d.failf(key, "is no folder: for a bucket, set backup.bucket")
	case areNested(dir, c.Storage.Path):
		d.failf(key, "overlaps storage.path: give the backups a folder of their own, on another disk")
	case strings.EqualFold(c.Bucket.Type, "FILESYSTEM") && areNested(dir, filepath.Join(scalarOf(&c.Bucket.Config, "directory"), c.Bucket.Prefix)):
		d.failf(key, "overlaps bucket.prefix: give the backups a folder of their own")
	}
}

// scalarOf returns the value of a key in a mapping, or "".
func scalarOf(mapping *yaml.Node, key string) string {
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return mapping.Content[i+1].Value
		}
	}
	return ""
}

// areNested reports whether one of two paths is the other, or lies within it.
func areNested(a, b string) bool {
	a, aErr := filepath.Abs(a)
	b, bErr := filepath.Abs(b)
	isWithin := func(outer, inner string) bool {
		below, err := filepath.Rel(outer, inner)
		return err == nil && filepath.IsLocal(below)
	}
	return aErr == nil && bErr == nil && (isWithin(a, b) || isWithin(b, a))
}
