package config

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPeers(t *testing.T) {
	for peers, want := range map[string]string{
		`{url: "other:9201"}`:                        "peers[0].url: must be the address",
		`{url: "http://a:hunter2@b/api/v1/write"}`:   "without /api/v1/",
		`{url: "http://b"}, {url: "http://b/"}`:      "peers[1].url: http://b is listed twice",
		`{url: "http://b", token: "hunter2 x"}`:      "peers[0].token: must not",
		`{url: "http://b", token: a, token_file: b}`: "not both",
		`{url: "http://b", token_file: /missing}`:    "peers[0].token_file",
		`{url: "http://b", ca_file: /missing}`:       "peers[0].ca_file",
		`{url: "http://b", http_config: /missing}`:   "peers[0].http_config",
	} {
		_, err := parse("f", []byte("peers: ["+peers+"]"), nil)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
	t.Setenv("OTHER", "b")
	c, err := parse("f", []byte(`peers: [{url: "http://user:hunter2@${OTHER}:9201/", token: "${OTHER}"}]`), nil)
	require.NoError(t, err)
	require.Empty(t, c.Warnings())
	require.Equal(t, "http://b:9201", c.Peers[0].Name())
	require.Equal(t, Secret("b"), c.Peers[0].Token)
}
