//go:build e2e

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// memoryS3 is the part of S3 that its client uses here, for the bucket "metrics".
type memoryS3 struct {
	t *testing.T

	mu      sync.Mutex // guards these
	objects map[string][]byte
	// parts are those of the uploads in progress, by key and number.
	parts map[string]map[int][]byte
}

// startMemoryS3 returns its address.
func startMemoryS3(t *testing.T) string {
	s := &memoryS3{t: t, objects: map[string][]byte{}, parts: map[string]map[int][]byte{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics/{$}", s.list)
	mux.HandleFunc("GET /metrics/{key...}", s.get)
	mux.HandleFunc("PUT /metrics/{key...}", s.change)
	mux.HandleFunc("POST /metrics/{key...}", s.change)
	mux.HandleFunc("DELETE /metrics/{key...}", s.change)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func (s *memoryS3) list(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	prefix, folders := r.FormValue("prefix"), map[string]bool{}
	fmt.Fprint(w, "<ListBucketResult><IsTruncated>false</IsTruncated>")
	for _, key := range slices.Sorted(maps.Keys(s.objects)) {
		below, matches := strings.CutPrefix(key, prefix)
		switch folder, _, isInFolder := strings.Cut(below, "/"); {
		case !matches:
		case !isInFolder || r.FormValue("delimiter") == "":
			fmt.Fprintf(w, "<Contents><Key>%s</Key></Contents>", key)
		case !folders[folder]:
			folders[folder] = true
			fmt.Fprintf(w, "<CommonPrefixes><Prefix>%s%s/</Prefix></CommonPrefixes>", prefix, folder)
		}
	}
	fmt.Fprint(w, "</ListBucketResult>")
}

func (s *memoryS3) get(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	contents, found := s.objects[r.PathValue("key")]
	s.mu.Unlock()
	if !found {
		http.Error(w, "<Error><Code>NoSuchKey</Code></Error>", http.StatusNotFound)
		return
	}
	w.Header().Set("ETag", `"1"`)
	http.ServeContent(w, r, "", time.Unix(1, 0), bytes.NewReader(contents))
}

func (s *memoryS3) change(w http.ResponseWriter, r *http.Request) {
	assert.Contains(s.t, r.Header.Get("Authorization"), "Credential="+accessKey+"/")
	body, err := payloadOf(r)
	if err != nil {
		http.Error(w, "<Error><Code>IncompleteBody</Code></Error>", http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	w.Header().Set("ETag", `"1"`)
	switch key, query := r.PathValue("key"), r.URL.Query(); {
	case r.Method == http.MethodDelete:
		if !query.Has("uploadId") {
			delete(s.objects, key)
		}
		w.WriteHeader(http.StatusNoContent)
	case query.Has("uploads"):
		s.parts[key] = map[int][]byte{}
		fmt.Fprint(w, "<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>")
	case query.Has("partNumber"):
		number, _ := strconv.Atoi(query.Get("partNumber"))
		s.parts[key][number] = body
	case query.Has("uploadId"):
		var whole []byte
		for _, number := range slices.Sorted(maps.Keys(s.parts[key])) {
			whole = append(whole, s.parts[key][number]...)
		}
		s.objects[key] = whole
		fmt.Fprint(w, `<CompleteMultipartUploadResult><Bucket>metrics</Bucket><ETag>"1"</ETag></CompleteMultipartUploadResult>`)
	default:
		s.objects[key] = body
	}
}

// payloadOf takes off the chunks in which a client signs a body that goes without TLS.
func payloadOf(r *http.Request) ([]byte, error) {
	if !strings.HasPrefix(r.Header.Get("X-Amz-Content-Sha256"), "STREAMING-") {
		return io.ReadAll(r.Body)
	}
	var payload bytes.Buffer
	for chunks := bufio.NewReader(r.Body); ; {
		header, err := chunks.ReadString('\n')
		if err != nil {
			return nil, err
		}
		digits, _, _ := strings.Cut(strings.TrimSpace(header), ";")
		size, err := strconv.ParseInt(digits, 16, 64)
		if err != nil || size == 0 {
			return payload.Bytes(), err
		}
		if _, err := io.CopyN(&payload, chunks, size); err != nil {
			return nil, err
		}
		if _, err := chunks.Discard(len("\r\n")); err != nil {
			return nil, err
		}
	}
}
