package config

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRoutePrefixAndPublicURL(t *testing.T) {
	for text, want := range map[string][2]string{
		`{listen_address: ["10.0.0.1:1", "[::1]:2"]}`:         {"", "http://10.0.0.1:1"},
		`{listen_address: "10.0.0.1:1", route_prefix: a/b/}`:  {"/a/b", "http://10.0.0.1:1/a/b"},
		`{external_url: "https://host/a/"}`:                   {"/a", "https://host/a"},
		`{external_url: "https://host/a", route_prefix: /}`:   {"", "https://host/a"},
		`{external_url: "https://host/a", route_prefix: /in}`: {"/in", "https://host/a"},
	} {
		c, err := parse("f", []byte("web: "+text), nil)
		require.NoError(t, err)
		require.Equal(t, want, [2]string{c.Web.Prefix(), c.Web.PublicURL()}, text)
		require.Equal(t, want[0] != "", len(c.NeedRestart(&Config{Web: Web{ListenAddress: c.Web.ListenAddress}, Log: c.Log, Storage: c.Storage, Bucket: c.Bucket})) > 0)
	}
	for text, want := range map[string]string{
		`{route_prefix: "https://host/a"}`: "web.route_prefix: must be a plain path",
		`{listen_address: [":1", ""]}`:     `"" is not an address`,
		`{listen_address: {a: b}}`:         "must be an address, or a list",
	} {
		_, err := parse("f", []byte("web: "+text), nil)
		require.ErrorContains(t, err, want)
	}
}

func TestExternalLabelsAreReadFromTheEnvironment(t *testing.T) {
	t.Setenv("POD", "dexor-0\n")
	t.Setenv("EMPTY", "")
	for text, want := range map[string]struct{ value, warning string }{
		"${POD}":           {"dexor-0", ""},
		"eu-$POD-a":        {"eu-dexor-0-a", ""},
		"$${POD} $$POD $5": {"${POD} $POD $5", ""},
		"${DEXOR_NO_SUCH}": {"${DEXOR_NO_SUCH}", "line 1: external_labels.node: ${DEXOR_NO_SUCH} is taken as it stands, as the environment variable DEXOR_NO_SUCH is not set"},
		"${EMPTY}":         {"${EMPTY}", "write $${EMPTY}"},
		"${POD:-x}":        {"${POD:-x}", "nothing else between the braces"},
	} {
		c, err := parse("f", []byte("external_labels: {node: '"+text+"'}"), nil)
		require.NoError(t, err)
		require.Equal(t, want.value, c.ExternalLabels["node"])
		if want.warning == "" {
			require.Empty(t, c.Warnings())
		} else {
			require.Len(t, c.Warnings(), 1)
			require.Contains(t, c.Warnings()[0], want.warning)
		}
	}
}
