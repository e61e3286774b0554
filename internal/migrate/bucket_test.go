package migrate

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

// servedAsS3 has just the requests of a reader.
func servedAsS3(dir string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if object := strings.Trim(strings.TrimPrefix(r.URL.Path, "/thanos"), "/"); object != "" {
			http.ServeFile(w, r, filepath.Join(dir, object))
			return
		}
		prefix := r.FormValue("prefix")
		entries, _ := os.ReadDir(filepath.Join(dir, prefix))
		fmt.Fprint(w, "<ListBucketResult>")
		for _, entry := range entries {
			if entry.IsDir() {
				fmt.Fprintf(w, "<CommonPrefixes><Prefix>%s%s/</Prefix></CommonPrefixes>", prefix, entry.Name())
			} else {
				fmt.Fprintf(w, "<Contents><Key>%s%s</Key></Contents>", prefix, entry.Name())
			}
		}
		fmt.Fprint(w, "</ListBucketResult>")
	})
}

// bucketFile spells its variables as Thanos does.
func bucketFile(t *testing.T, handler http.Handler) string {
	t.Setenv("TEST_ACCESS_KEY", "the-access-key")
	t.Setenv("TEST_SECRET_KEY", "the-secret-key")
	file := filepath.Join(t.TempDir(), "bucket.yml")
	put(t, file, fmt.Sprintf("type: S3\nconfig:\n  bucket: thanos\n  endpoint: %s\n  region: here\n  insecure: true\n"+
		"  access_key: $(TEST_ACCESS_KEY)\n  secret_key: $(TEST_SECRET_KEY)\n", strings.TrimPrefix(listen(t, handler), "http://")))
	return file
}

// stallingWriter sends some bytes of a body, and then nothing until the client gives up.
type stallingWriter struct {
	http.ResponseWriter
	request *http.Request
	bytes   int
}

func (w stallingWriter) Write(b []byte) (int, error) {
	if len(b) <= w.bytes {
		return w.ResponseWriter.Write(b)
	}
	_, _ = w.ResponseWriter.Write(b[:w.bytes])
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	<-w.request.Context().Done()
	panic(http.ErrAbortHandler)
}

func TestStalledDownloadGoesOnByRange(t *testing.T) {
	dir := t.TempDir()
	writeRawBlock(t, dir, "", up(1, 10, 20, 30))
	var mu sync.Mutex // guards ranges
	var ranges []string
	file := bucketFile(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		require.Contains(t, r.Header.Get("Authorization"), "Credential=the-access-key/")
		if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/000001") {
			mu.Lock()
			ranges = append(ranges, r.Header.Get("Range"))
			mu.Unlock()
			if r.Header.Get("Range") == "" {
				w = stallingWriter{w, r, 11}
			}
		}
		servedAsS3(dir).ServeHTTP(w, r)
	}))
	db := newStore(t)
	o := mustImport(t, db, file, func(o *Options) { o.Retry = httpapi.Retrier{Patience: 4 * time.Second, Notify: o.Warn} })
	require.Len(t, dumpAll(t, db), 3)
	require.Contains(t, o.said, "no byte came for 1s; going on from byte 11")
	require.Regexp(t, `^bytes=11-\d+$`, ranges[len(ranges)-1])
}

func TestBucketThatStaysSilentEndsTheImport(t *testing.T) {
	dir := t.TempDir()
	block := writeRawBlock(t, dir, "", up(1, 10))
	for _, silent := range []string{"/000001", "prefix=" + filepath.Base(block)} {
		file := bucketFile(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.RequestURI, silent) {
				w = stallingWriter{w, r, 0}
			}
			servedAsS3(dir).ServeHTTP(w, r)
		}))
		_, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), file, func(o *Options) { o.Retry.Patience = time.Millisecond })
		require.ErrorContains(t, err, "no byte came for 1s")
	}
}
