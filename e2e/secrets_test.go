//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// refuseAndEcho is a cloud that refuses each request, and quotes it whole in doing so.
func refuseAndEcho(w http.ResponseWriter, r *http.Request) {
	request, _ := httputil.DumpRequest(r, true)
	if r.URL.Path == "/granting/token" {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token": "s3cret-that-was-granted", "token_type": "Bearer", "expires_in": 3600}`)
		return
	}
	w.WriteHeader(http.StatusForbidden)
	fmt.Fprintf(w, "<Error><Code>AccessDenied</Code><Message>%s</Message></Error>", html.EscapeString(string(request)))
}

// garble answers with something other than HTTP, for which Go's client quotes the URL.
func garble(w http.ResponseWriter, _ *http.Request) {
	if connection, _, err := http.NewResponseController(w).Hijack(); err == nil {
		defer connection.Close()
		fmt.Fprint(connection, "nonsense\r\n\r\n")
	}
}

func TestNoSecretOfABucketIsShown(t *testing.T) {
	t.Parallel()
	cloud := httptest.NewServer(http.HandlerFunc(refuseAndEcho))
	t.Cleanup(cloud.Close)
	garbling := httptest.NewServer(http.HandlerFunc(garble))
	t.Cleanup(garbling.Close)
	address := cloud.Listener.Addr().String()
	azure := func(url, credentials string, creates bool) string {
		return fmt.Sprintf("AZURE, config: {container: c, storage_account: test, storage_create_container: %t, pipeline_config: {max_tries: 1, retry_delay: 1ms}, "+
			"storage_connection_string: 'AccountName=test;BlobEndpoint=%s/test;%s'}", creates, url, credentials)
	}
	const signature = "SharedAccessSignature=sv=2024-11-04&sp=rwdl&sig=s3cret%2Bsigned%3D"
	for name, settings := range map[string]string{
		"S3": "S3, config: {bucket: metrics, endpoint: '" + address + "', insecure: true, region: here, trace: {enable: true}, " +
			"access_key: id, secret_key: s3cret-key, session_token: s3cret-session, sse_config: {type: SSE-C, encryption_key: sse.key}}",
		"Azure, a key":              azure(cloud.URL, "AccountKey=s3cretKey000", false),
		"Azure, a signature":        azure(cloud.URL, signature, false),
		"Azure, garbled":            azure(garbling.URL, signature, false),
		"Azure, garbled at connect": azure(garbling.URL, signature, true),
		"GCS, refused a token":      "GCS, config: {bucket: metrics, max_retries: 1, service_account: '${REFUSED}'}",
		"GCS, granted a token":      "GCS, config: {bucket: metrics, max_retries: 1, service_account: '${GRANTED}'}",
	} {
		t.Run(name, func(t *testing.T) {
			// A block that is only in the bucket makes queries fail too.
			const rest = ", prefix: node, local_retention: 1ms, lease_duration: 1s}"
			node := start(t, newAdapter(t, "bucket: {type: FILESYSTEM, config: {directory: '"+t.TempDir()+"'}"+rest, "--log.level=debug"))
			write(t, node.URL(), noise(0))
			admin(t, node.URL(), "compact")
			require.Positive(t, metric(t, node.URL(), "dexor_block_evicted_bytes"))
			node.Env = append(confinedTo(address), "STORAGE_EMULATOR_HOST="+cloud.URL,
				"REFUSED="+serviceAccount(t, cloud.URL), "GRANTED="+serviceAccount(t, cloud.URL+"/granting"))
			configure(t, node, "sse.key", strings.Repeat("s3cret", 6)[:32])
			restart(t, configure(t, node, "config.yml", "bucket: {type: "+settings+rest))

			_, err := client.Get(t.Context(), node.URL()+"/api/v1/query?query=count_over_time(noise[100y])")
			require.Equal(t, http.StatusInternalServerError, statusOf(err))
			shown := bodyOf(nil, err)
			for _, path := range []string{"/", "/cost", "/metrics", "/api/v1/cost", "/api/v1/labels", "/api/v1/status/config", "/api/v1/status/flags"} {
				shown += bodyOf(client.Get(t.Context(), node.URL()+path))
			}
			shown += bodyOf(client.Admin(t.Context(), node.URL(), "compact"))
			node.Kill()
			shown += node.Log()
			require.True(t, strings.Contains(shown, redact.Mask), "there was nothing to hide")
			// The others are SSE-C's key in base64, the start of a signed assertion, and a key's signature.
			for _, secret := range []string{"s3cret", "czNjcmV0", "eyJ", "PRIVATE KEY", "SharedKey test:"} {
				before, after, found := strings.Cut(shown, secret)
				require.False(t, found, "%s%s%.100s", before[max(len(before)-300, 0):], secret, after)
			}
		})
	}
}

// bodyOf returns an answer whole, whatever its status.
func bodyOf(body []byte, err error) string {
	if refusal, ok := errors.AsType[*client.StatusError](err); ok {
		return refusal.Body
	}
	return string(body)
}
