package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

const examplePath = "../../config.example.yml"

func keysOf(target reflect.Value, parent string) (keys []string) {
	for name, field := range fieldsByKey(target) {
		if keys = append(keys, parent+name); field.Kind() == reflect.Struct && field.Type() != reflect.TypeFor[yaml.Node]() {
			keys = append(keys, keysOf(field, parent+name+".")...)
		}
	}
	return keys
}

func TestExampleHasEveryKeyAtItsDefault(t *testing.T) {
	text, err := os.ReadFile(examplePath)
	require.NoError(t, err)
	got, d := &Config{}, &decoder{lines: map[string]int{}}
	d.document(text, got)
	require.NoError(t, d.err())
	for _, key := range keysOf(reflect.ValueOf(got).Elem(), "") {
		require.Contains(t, d.lines, key)
	}
	got.Limits.MaxSeriesBy.Overrides = nil
	got.ExternalLabels, got.Bucket.Config, got.Backup.Bucket.Config = nil, yaml.Node{}, yaml.Node{}
	require.Equal(t, Default(), got)
	_, err = Load(examplePath, nil)
	require.NoError(t, err)
}

func TestProblemsNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"log:\n  levl: info":                                         "f: line 2: log.levl: unknown key; the keys here are: format, level",
		"log:\n\n  level: loud":                                      `line 3: log.level: "loud" is not one of`,
		"retention:\n  time: 30 days":                                "line 2: retention.time: \"30 days\" is not a duration",
		"retention:\n  size: 100":                                    "line 2: retention.size: is 100 bytes",
		"retention:\n  size: lots":                                   "line 2: retention.size: \"lots\" is not a size",
		"retention:\n  rules:\n    - match: '{a=\"b\"}'":             "line 3: retention.rules[0]: needs both",
		"retention:\n  rules:\n    - match: '{a=}'":                  "line 3: retention.rules[0].match: \"{a=}\" is not a series selector",
		"retention:\n  rules:\n    - match: {a=\"b\"}":               "line 3: retention.rules[0].match: put the selector in single quotes",
		"limits:\n  max_series: -1":                                  "line 2: limits.max_series: must be zero or more",
		"limits:\n  max_labels: 1.5":                                 "line 2: limits.max_labels: must be a whole number",
		"query:\n  timeout: 0":                                       "line 2: query.timeout: must be more than zero",
		"log: {}\nlog: {}":                                           "line 2: log: is already set on line 1",
		"log: info":                                                  "line 1: log: must have keys from",
		"just text":                                                  "line 1: the file: must have keys from",
		"log:\n\tlevel: info":                                        "line 2",
		"log: {}\n---\nlog: {}":                                      "line 2: a second YAML document",
		"web:\n  listen_address: 9201":                               "line 2: web.listen_address",
		"web:\n  config_file: /missing":                              "line 2: web.config_file",
		"auth:\n  read:\n    token_files: [/missing]":                "line 3: auth.read.token_files[0]",
		"auth: {read: {tokens: [a]}}\nweb: {enable_admin_api: true}": "line 1: auth.admin: needs a token",
		"bucket:\n  type: FTP\n  prefix: a":                          "line 2: bucket.type",
		"bucket:\n  type: S3\n  config:\n    buckett: a":             "line 4: bucket.config.buckett: unknown key",
		"bucket:\n  type: GCS\n  config: {bucket: a}":                "line 1: bucket.prefix: must be set",
		"bucket:\n  type: AZURE\n  prefix: a":                        "line 1: bucket.config.container: must be set",
		"bucket:\n  prefix: a":                                       "line 1: bucket.type: must be set",
	} {
		_, err := parse("f", []byte(text), nil)
		require.ErrorContains(t, err, want)
	}
}

func TestSecretsAreNotRepeated(t *testing.T) {
	webConfig := filepath.Join(t.TempDir(), "web.yml")
	require.NoError(t, os.WriteFile(webConfig, []byte("basic_auth_users: hunter2"), 0o600))
	for _, text := range []string{
		"auth: {write: {tokens: hunter2}}", "auth: {write: hunter2}", "auth: {write: {tokens: ['hunter2 x']}}", "auth: {write: {tokens: [*hunter2]}}",
		"bucket: {type: S3, config: {secret_key: [hunter2]}}", "bucket: {type: S3, config: {insecure: hunter2}}", "web: {config_file: " + webConfig + "}",
	} {
		_, err := parse("f", []byte(text), nil)
		require.Error(t, err, text)
		require.NotContains(t, err.Error(), "hunter2")
	}
	c, err := parse("f", []byte("auth: {write: {tokens: [hunter2]}}"), nil)
	require.NoError(t, err)
	require.NotContains(t, fmt.Sprint(c.Auth), "hunter2")
}

func TestValues(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokens, []byte("\ufeffone\r\ntwo\n"), 0o600))
	c, err := parse("f", []byte("\ufeff"+`
auth: {write: {token_files: [`+tokens+`]}}
storage: {path: file, flush_size: 1.5 GB}
retention:
  time: 2y
  rules: [{match: 'slo:x{job=~"a|b"}', time: 0}]
bucket: {type: s3, prefix: a, config: {bucket: b, endpoint: "127.0.0.1:1", bucket_lookup_type: path, http_config: {idle_conn_timeout: 1m}}}
`), func(c *Config) { c.Storage.Path = "flag"; c.FitMemory(1 << 30) })
	require.NoError(t, err)
	require.Equal(t, []Secret{"one", "two"}, c.Auth.Write.Tokens)
	require.Equal(t, "flag", c.Storage.Path)
	settings := c.StoreSettings()
	require.EqualValues(t, 3<<29, settings.FlushBytes)
	require.Equal(t, 730*24*time.Hour, settings.Retention.Age)
	require.Len(t, settings.Retention.Rules[0].Matchers, 2)
	require.EqualValues(t, 1<<28, c.Limits.WriteMemory)
	require.Equal(t, []string{"storage.path", "storage.cache_size", "bucket"}, Default().NeedRestart(c))
}

func FuzzDecode(f *testing.F) {
	example, err := os.ReadFile(examplePath)
	require.NoError(f, err)
	f.Add(example)
	f.Add([]byte("retention: &a {time: 1d, rules: [{match: up, time: 1h}]}\nlog: *a\nbucket: {type: S3, config: {bucket: b}}"))
	f.Fuzz(func(_ *testing.T, text []byte) {
		// Not parse, which would open the files that the text names.
		c, d := Default(), &decoder{lines: map[string]int{}}
		d.document(text, c)
		c.Storage.check(d)
		c.Retention.check(d)
		c.Limits.check(d)
		c.Query.check(d)
		c.Bucket.check(d)
	})
}
