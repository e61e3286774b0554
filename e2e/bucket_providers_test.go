//go:build e2e

package e2e

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// confinedTo sends all that a cloud's client might ask of any other host to one local address.
func confinedTo(address string) []string {
	return []string{"GCE_METADATA_HOST=" + address, "HTTP_PROXY=http://" + address, "HTTPS_PROXY=http://" + address, "NO_PROXY=", "no_proxy="}
}

// mockGCS is the part of Google Cloud Storage that its client uses here, with its limit of one write a second to an object.
type mockGCS struct {
	mu      sync.Mutex // guards these
	objects map[string][]byte
	written map[string]time.Time
	writes  int
	// refused is the name of an object that takes no write.
	refused string
}

func (g *mockGCS) with(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
}

func (g *mockGCS) describe(name string) map[string]string {
	return map[string]string{"name": name, "bucket": "metrics", "size": fmt.Sprint(len(g.objects[name]))}
}

func (g *mockGCS) upload(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Query().Get("name")
	if time.Since(g.written[name]) < time.Second || name == g.refused {
		http.Error(w, "The object exceeded the rate limit for object mutation operations", http.StatusTooManyRequests)
		return
	}
	_, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	parts := multipart.NewReader(r.Body, parameters["boundary"])
	var contents []byte
	for range 2 { // the description, and the contents
		part, err := parts.NextPart()
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		contents, _ = io.ReadAll(part)
	}
	g.objects[name], g.written[name] = contents, time.Now()
	g.writes++
	description := g.describe(name)
	description["crc32c"] = checksumOf(contents)
	_ = json.NewEncoder(w).Encode(description)
}

func (g *mockGCS) serve(t *testing.T) http.Handler {
	mux := http.NewServeMux()
	object := func(pattern string, serve func(w http.ResponseWriter, r *http.Request, name string)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if name := r.PathValue("name"); g.objects[name] != nil {
				serve(w, r, name)
			} else {
				http.NotFound(w, r)
			}
		})
	}
	mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { t.Errorf("unexpected request: %s %s", r.Method, r.URL) })
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token": "test", "token_type": "Bearer", "expires_in": 3600}`)
	})
	mux.HandleFunc("POST /upload/storage/v1/b/metrics/o", g.upload)
	mux.HandleFunc("GET /storage/v1/b/metrics/o", func(w http.ResponseWriter, _ *http.Request) {
		var items []map[string]string
		for _, name := range slices.Sorted(maps.Keys(g.objects)) {
			items = append(items, g.describe(name))
		}
		_ = json.NewEncoder(w).Encode(map[string][]map[string]string{"items": items})
	})
	object("GET /storage/v1/b/metrics/o/{name...}", func(w http.ResponseWriter, _ *http.Request, name string) {
		_ = json.NewEncoder(w).Encode(g.describe(name))
	})
	object("DELETE /storage/v1/b/metrics/o/{name...}", func(_ http.ResponseWriter, _ *http.Request, name string) { delete(g.objects, name) })
	object("GET /metrics/{name...}", func(w http.ResponseWriter, r *http.Request, name string) {
		http.ServeContent(w, r, "", g.written[name], bytes.NewReader(g.objects[name]))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { g.with(func() { mux.ServeHTTP(w, r) }) })
}

func checksumOf(contents []byte) string {
	sum := crc32.Checksum(contents, crc32.MakeTable(crc32.Castagnoli))
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, sum))
}

func serviceAccount(t *testing.T, url string) string {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	account, err := json.Marshal(map[string]string{
		"type": "service_account", "client_email": "test@example.com", "token_uri": url + "/token",
		"private_key": string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})),
	})
	require.NoError(t, err)
	return string(account)
}

func TestBucketOnAMockOfGCS(t *testing.T) {
	t.Parallel()
	gcs := &mockGCS{objects: map[string][]byte{}, written: map[string]time.Time{}, refused: "node/manifest"}
	server := httptest.NewServer(gcs.serve(t))
	t.Cleanup(server.Close)
	node := newAdapter(t, `bucket: {type: GCS, prefix: node, config: {bucket: metrics, service_account: "${ACCOUNT}"}, lease_duration: 1s, delete_delay: 0}`)
	node.Env = append(confinedTo(server.Listener.Addr().String()), "STORAGE_EMULATOR_HOST="+server.URL, "ACCOUNT="+serviceAccount(t, server.URL))
	url := start(t, node).URL()

	series := noise(0)
	write(t, url, series)
	_, err := client.Admin(t.Context(), url, "compact")
	require.Equal(t, http.StatusInternalServerError, statusOf(err))
	require.Equal(t, metric(t, url, "dexor_block_bytes"), metric(t, url, "dexor_block_unuploaded_bytes"), "no manifest names the block")
	gcs.with(func() { gcs.refused = "" })
	for i := 1; i <= 3; i++ {
		series = append(series, noise(i)...)
		write(t, url, series[i:])
		admin(t, url, "compact")
		require.Zero(t, metric(t, url, "dexor_block_unuploaded_bytes"))
	}
	admin(t, url, "compact")
	gcs.with(func() { gcs.writes = 0 })
	time.Sleep(3 * time.Second) // nine heartbeats
	gcs.with(func() {
		assert.Zero(t, gcs.writes)
		assert.Len(t, gcs.objects, 2+int(metric(t, url, "dexor_blocks")), "besides the manifest and the lease")
	})
	wipeAndRestart(t, node)
	requireSeries(t, node.URL(), series)
}

func TestBucketOnAnAzureThatNeverAnswers(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0") // the kernel accepts for it
	require.NoError(t, err)
	defer silent.Close()
	node := start(t, newAdapter(t, ""))
	write(t, node.URL(), noise(0))
	node.Kill()
	node.Env = confinedTo(silent.Addr().String())
	configure(t, node, "config.yml", fmt.Sprintf(`
bucket:
  type: AZURE
  prefix: node
  timeout: 4s
  config:
    container: metrics
    storage_account: test
    storage_connection_string: DefaultEndpointsProtocol=http;AccountName=test;AccountKey=dGVzdA==;BlobEndpoint=http://%s/test`, silent.Addr()))
	took, err := node.Start(t.Context()) // which gives up long before Azure's client does
	require.NoError(t, err)
	t.Logf("ready after %s", took)
	require.Contains(t, node.Log(), "Cannot reach the bucket; starting without it")
	requireSeries(t, node.URL(), noise(0))
	require.NoError(t, node.Stop())

	require.NoError(t, os.RemoveAll(node.Data()))
	_, err = node.Start(t.Context())
	require.ErrorContains(t, err, "no answer within 4s (bucket.timeout)")
}
