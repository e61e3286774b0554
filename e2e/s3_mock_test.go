//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
)

// serveAsS3 serves dir, for reading, as the bucket "thanos" of an S3 on loopback,
// and returns its address. It breaks off the first download of an index.
func serveAsS3(t *testing.T, dir string) string {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /thanos/{$}", func(w http.ResponseWriter, r *http.Request) {
		prefix := r.FormValue("prefix")
		entries, _ := os.ReadDir(filepath.Join(dir, prefix))
		fmt.Fprint(w, "<ListBucketResult><IsTruncated>false</IsTruncated>")
		for _, entry := range entries {
			if entry.IsDir() {
				fmt.Fprintf(w, "<CommonPrefixes><Prefix>%s%s/</Prefix></CommonPrefixes>", prefix, entry.Name())
			} else {
				fmt.Fprintf(w, "<Contents><Key>%s%s</Key></Contents>", prefix, entry.Name())
			}
		}
		fmt.Fprint(w, "</ListBucketResult>")
	})
	var failed atomic.Bool
	mux.HandleFunc("GET /thanos/{key...}", func(w http.ResponseWriter, r *http.Request) {
		assert.Contains(t, r.Header.Get("Authorization"), "Credential=key/")
		if filepath.Base(r.URL.Path) == "index" && !failed.Swap(true) {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("ETag", `"1"`)
		http.ServeFile(w, r, filepath.Join(dir, r.PathValue("key")))
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}
