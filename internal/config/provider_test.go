package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/go-kit/log"
	"github.com/stretchr/testify/require"
)

func TestOpenBucketFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("BLOCKS", dir)
	path := filepath.Join(dir, "bucket.yml")
	require.NoError(t, os.WriteFile(path, []byte("type: filesystem\nconfig:\n  directory: ${BLOCKS}"), 0o600))
	client, err := OpenBucketFile(path, log.NewNopLogger())
	require.NoError(t, err)
	found, err := client.Exists(t.Context(), "bucket.yml")
	require.NoError(t, err)
	require.True(t, found)

	// Thanos's spelling of variables.
	t.Setenv("TENANT", "team")
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "$(A)", "team"), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "$(A)", "team", "here"), nil, 0o600))
	require.NoError(t, os.WriteFile(path, []byte("type: FILESYSTEM\nprefix: $(TENANT)\nconfig: {directory: $(BLOCKS)/$$(A)}"), 0o600))
	client, err = OpenBucketFile(path, log.NewNopLogger())
	require.NoError(t, err)
	found, err = client.Exists(t.Context(), "here")
	require.NoError(t, err)
	require.True(t, found)

	require.NoError(t, os.WriteFile(path, []byte("type: FILESYSTEM\nconfig: {directory: $(DEXOR_NOT_SET)}"), 0o600))
	_, err = OpenBucketFile(path, log.NewNopLogger())
	require.ErrorContains(t, err, "line 2: config.directory: the environment variable DEXOR_NOT_SET is not set")

	require.NoError(t, os.WriteFile(path, []byte("type: S3\nconfig:\n  bucket: b"), 0o600))
	_, err = OpenBucketFile(path, log.NewNopLogger())
	require.ErrorContains(t, err, "line 2: config.endpoint: must be set")
}
