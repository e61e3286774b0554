package redact

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/stretchr/testify/require"
)

func TestText(t *testing.T) {
	secrets := New(`a+b/c="d"&e`, "key", "", "long-secret", "long-secret-and-more")
	for said, want := range map[string]string{
		`as given a+b/c="d"&e.`:                     "as given <secret>.",
		`in a URL /x/a%2Bb%2Fc%3D%22d%22%26e`:       "in a URL /x/<secret>",
		`in Go "a+b/c=\"d\"&e"`:                     `in Go "<secret>"`,
		`in JSON "a+b/c=\"d\"\u0026e"`:              `in JSON "<secret>"`,
		"a key is no monkey":                        "a <secret> is no monkey",
		"long-secret-and-more":                      "<secret>",
		`Get "https://h/c?se=1&sig=x%2By&sp=r": no`: `Get "https://h/c?se=1&sig=<secret>&sp=r": no`,
		"http://h/?authKey=x&X-Amz-Signature=y":     "http://h/?authKey=<secret>&X-Amz-Signature=<secret>",
		"http://user:p@ss@host:80/path":             "http://user:<secret>@host:80/path",
		"Host: h\r\nX-Amz-Security-Token: x\r\n":    "Host: h\r\nX-Amz-Security-Token: <secret>\r\n",
		`{"access_token": "x", "expires_in": 1}`:    `{"access_token": "<secret>", "expires_in": 1}`,
		"bad assertion eyJhbGci.eyJpc3Mi.c2ln":      "bad assertion <secret>",
		"read http://host:80/a@b?limit=1: EOF":      "read http://host:80/a@b?limit=1: EOF",
	} {
		require.Equal(t, want, secrets.Text(said))
		require.Equal(t, want, secrets.Text(want), "a second time")
	}
}

func TestErrorKeepsItsKind(t *testing.T) {
	secrets := New("s3cret-value")
	require.NoError(t, secrets.Error(nil))
	require.Same(t, io.EOF, secrets.Error(io.EOF))
	hidden := secrets.Error(fmt.Errorf("s3cret-value: %w", io.EOF))
	require.ErrorIs(t, hidden, io.EOF)
	require.Equal(t, "<secret>: EOF", fmt.Sprintf("%+v", hidden))
}

func TestLoggerKeepsLevels(t *testing.T) {
	var out strings.Builder
	logger := New("s3cret-value").Logger(level.NewFilter(log.NewLogfmtLogger(&out), level.AllowInfo()))
	require.NoError(t, level.Debug(logger).Log("msg", "left out"))
	require.NoError(t, level.Warn(logger).Log("err", errors.New("s3cret-value"), "n", 1))
	require.Equal(t, "level=warn err=<secret> n=1\n", out.String())
}
