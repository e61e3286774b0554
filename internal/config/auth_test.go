package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/thanos-io/objstore/providers/s3"
	"golang.org/x/text/encoding/unicode"
)

func utf16Of(t *testing.T, order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	encoded, err := unicode.UTF16(order, mark).NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func withTokenFile(t *testing.T, contents string) (*Config, error) {
	path := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(path, []byte(contents), 0o600))
	return parse("f", []byte("auth: {read: {token_files: ["+path+"]}}"), nil)
}

func TestTokenFiles(t *testing.T) {
	t.Setenv("SECOND", "two")
	const text = "# for the dashboards, since März\none#1  # a note\n\n  #retired\n\t${SECOND}"
	for name, contents := range map[string]string{
		"plain":         text,
		"UTF-16":        utf16Of(t, unicode.LittleEndian, unicode.UseBOM, text+"\r\n"),
		"UTF-16BE":      utf16Of(t, unicode.BigEndian, unicode.UseBOM, text),
		"CR":            "#retired\rone#1\rtwo\r",
		"two with mark": "\ufeff#retired\r\none#1\r\n\ufeff#note\r\ntwo\u00a0\r\n",
	} {
		c, err := withTokenFile(t, contents)
		require.NoError(t, err, name)
		require.Equal(t, []Secret{"one#1", "two"}, c.Auth.Read.Tokens, name)
		require.Empty(t, c.Warnings(), name)
	}
	for contents, want := range map[string]string{
		"# hunter2\n":             "has no token",
		"a\n// was hunter2\n":     "line 2: has more than one word",
		"grafana: hunter2":        "line 1: has more than one word",
		"hunter2\u200b":           "line 1: the token: has an invisible character",
		"a\nhunter2\xe9":          "line 2: this is not UTF-8 text: save the file as UTF-8",
		"${DEXOR_NO_SUCH}hunter2": "DEXOR_NO_SUCH is not set",
		utf16Of(t, unicode.LittleEndian, unicode.IgnoreBOM, "hunter2"): "save the file as UTF-8",
	} {
		_, err := withTokenFile(t, contents)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
	c, err := withTokenFile(t, "\"abc\" \r\n")
	require.NoError(t, err)
	require.Contains(t, c.Warnings()[0], "in quotes")
}

func TestTokensFromTheEnvironment(t *testing.T) {
	t.Setenv("TOKEN", "a${b}c\n")
	t.Setenv("EMPTY", "")
	c, err := parse("f", []byte("auth:\n  write:\n    tokens:\n      - ${TOKEN}\n      - x-${TOKEN}\n      - $${TOKEN}\n      - pa$$word"), nil)
	require.NoError(t, err)
	require.Equal(t, []Secret{"a${b}c", "x-a${b}c", "${TOKEN}", "pa$$word"}, c.Auth.Write.Tokens)
	require.Empty(t, c.Warnings())
	for token, want := range map[string]string{
		`"${DEXOR_NO_SUCH}"`:  "line 2: auth.write.tokens[0]: the environment variable DEXOR_NO_SUCH is not set",
		`"${EMPTY}"`:          "is empty",
		`"${TOKEN:-hunter2}"`: "write ${NAME}",
		`${TOKEN}`:            "needs quotes",
	} {
		_, err := parse("f", []byte("auth:\n  write: {tokens: ["+token+"]}"), nil)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
}

func TestBucketSettingsFromTheEnvironment(t *testing.T) {
	for name, value := range map[string]string{"KEY": "007", "SECRET": "a: b # c", "SESSION": "null", "PLAIN": "true", "PORT": "1"} {
		t.Setenv(name, value)
	}
	const text = `bucket:
  type: S3
  prefix: ${HOSTNAME}
  config:
    bucket: b
    endpoint: 127.0.0.1:${PORT}
    access_key: ${KEY}
    secret_key: ${SECRET}
    session_token: ${SESSION}
    insecure: "${PLAIN}"
    put_user_metadata: {owner: "${KEY}"}
`
	c, err := parse("f", []byte(text), nil)
	require.NoError(t, err)
	var got s3.Config
	require.NoError(t, c.Bucket.Config.Decode(&got))
	require.Equal(t, s3.Config{
		Bucket: "b", Endpoint: "127.0.0.1:1", AccessKey: "007", SecretKey: "a: b # c", SessionToken: "null", Insecure: true,
		PutUserMetadata: map[string]string{"owner": "007"},
	}, got)
	require.Equal(t, "${HOSTNAME}", c.Bucket.Prefix)
	require.Len(t, c.Warnings(), 1)
	require.Contains(t, c.Warnings()[0], "line 3: bucket.prefix: ${...} is taken as it stands")

	_, err = parse("f", []byte(text+"    region: ${DEXOR_NO_SUCH}"), nil)
	require.EqualError(t, err, "f: line 12: bucket.config.region: the environment variable DEXOR_NO_SUCH is not set")
}

func TestEncodingsOfTheFile(t *testing.T) {
	const text = "log:\r\n  level: warn # naïve\r\n"
	for _, contents := range []string{text, "\ufeff" + text, utf16Of(t, unicode.LittleEndian, unicode.UseBOM, text)} {
		c, err := parse("f", []byte(contents), nil)
		require.NoError(t, err)
		require.Equal(t, "warn", c.Log.Level)
	}
	_, err := parse("f", []byte("log:\n  level: warn # na\xefve\n"), nil)
	require.EqualError(t, err, "f: line 2: this is not UTF-8 text: save the file as UTF-8")
}
