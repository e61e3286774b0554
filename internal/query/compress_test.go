package query

import (
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLongAnswersAreCompressedForThoseWhoAsk(t *testing.T) {
	for _, c := range []struct {
		accepted   string
		size       int
		compressed bool
	}{{"br, gzip", minCompressed, true}, {"gzip", 10 * minCompressed, true}, {"gzip", minCompressed - 1, false}, {"gzip", 0, false}, {"", minCompressed, false}} {
		body, answer, request := strings.Repeat("x", c.size), httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		request.Header.Set("Accept-Encoding", c.accepted)
		Compressed(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			require.Empty(t, r.Header.Get("Accept-Encoding"))
			w.WriteHeader(http.StatusAccepted)
			if body != "" {
				_, _ = io.WriteString(w, body)
			}
		})).ServeHTTP(answer, request)
		require.Equal(t, http.StatusAccepted, answer.Code)
		require.Equal(t, c.compressed, answer.Header().Get("Content-Encoding") == "gzip")
		var in io.Reader = answer.Body
		if c.compressed {
			unpacked, err := gzip.NewReader(in)
			require.NoError(t, err)
			in = unpacked
		}
		got, err := io.ReadAll(in)
		require.NoError(t, err)
		require.Equal(t, body, string(got))
	}
}
