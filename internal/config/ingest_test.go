package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPlainReplicaLabelIsWarnedOf(t *testing.T) {
	for label, warned := range map[string]bool{"replica": true, "prometheus_replica": true, "__replica__": false, "dexor_replica": false, "": false} {
		path := filepath.Join(t.TempDir(), "config.yml")
		require.NoError(t, os.WriteFile(path, []byte("ha: {replica_label: '"+label+"'}"), 0o600))
		cfg, err := Load(path, nil)
		require.NoError(t, err)
		if !warned {
			require.Empty(t, cfg.Warnings(), label)
			continue
		}
		require.Len(t, cfg.Warnings(), 1, label)
		require.Contains(t, cfg.Warnings()[0], "ha.replica_label")
		require.Contains(t, cfg.Warnings()[0], "use __replica__")
	}
}
