package config

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBackupSlipsAreRefused(t *testing.T) {
	const s3 = "type: S3, config: {bucket: b, endpoint: '127.0.0.1:1'}"
	t.Setenv("EMPTY", "")
	for text, want := range map[string]string{
		"backup: {directory: /b, keep_for: 6m}":                                                     "backup.keep_for: is 6m, less than backup.interval",
		"backup: {interval: 1h}":                                                                    "backup: needs directory or bucket",
		"backup: {directory: /b, interval: 0}":                                                      "backup.interval: must be more than zero",
		"backup: {directory: /b, keep: -1}":                                                         "backup.keep: must be zero or more",
		"backup: {directory: 's3://b'}":                                                             "for a bucket, set backup.bucket",
		"backup: {directory: '${EMPTY}'}":                                                           "its environment variable is empty",
		"backup: {directory: data/backups}":                                                         "backup.directory: overlaps storage.path",
		"backup: {bucket: {type: FILESYSTEM, config: {directory: .}}}":                              "backup.bucket: overlaps storage.path",
		"backup: {directory: /b, bucket: {" + s3 + "}}":                                             "set either this or backup.bucket",
		"backup: {bucket: {prefix: a}}":                                                             "backup.bucket.type: must be set",
		"backup: {bucket: {type: S3, config: {secret_key:hunter2}}}":                                "backup.bucket.config.secret_key:",
		"backup: {bucket: {" + s3 + "}}\nbucket: {prefix: a, " + s3 + "}":                           "overlaps bucket.prefix",
		"backup: {bucket: {prefix: a/b, " + s3 + "}}\nbucket: {prefix: a/, " + s3 + "}":             "overlaps bucket.prefix",
		"backup: {directory: /b/a}\nbucket: {type: FILESYSTEM, prefix: a, config: {directory: /b}}": "overlaps bucket.prefix",
	} {
		_, err := parse("f", []byte(text), nil)
		require.ErrorContains(t, err, want, text)
		require.NotContains(t, err.Error(), "hunter2")
	}
}

func TestBackupPlaceMayNameTheNode(t *testing.T) {
	const s3 = "type: S3, config: {bucket: b, endpoint: '127.0.0.1:1'}"
	t.Setenv("POD", "dexor-0")
	c, err := parse("f", []byte("backup: {bucket: {prefix: '${POD}-backups', "+s3+"}}\nbucket: {prefix: dexor-0, "+s3+"}"), nil)
	require.NoError(t, err)
	require.Empty(t, c.Warnings())
	require.Equal(t, "dexor-0-backups", c.Backup.Bucket.Prefix)
}
