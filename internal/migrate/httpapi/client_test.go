package httpapi

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSilenceUsesUpThePatience(t *testing.T) {
	const silence = 50 * time.Millisecond
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/in-the-body" {
			_ = http.NewResponseController(w).Flush()
		}
		<-r.Context().Done()
	}))
	defer server.Close()
	client, err := New(server.URL, Access{MaxSilence: silence})
	require.NoError(t, err)
	for _, path := range []string{"/before-the-status", "/in-the-body"} {
		tries := 0
		err := Retrier{Patience: 2 * silence}.Do(t.Context(), func() error {
			tries++
			_, err := JSON[int](t.Context(), client, Request{Path: path})
			return err
		})
		require.ErrorIs(t, err, Silence(silence), path)
		require.Equal(t, 3, tries, path)
	}
}
