//go:build e2e

package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// selfSigned returns one PEM file that serves as key, server and client certificate, and CA.
func selfSigned(t *testing.T) []byte {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = "test"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes})...)
}

func TestTLSPasswordsAndTokensTogether(t *testing.T) {
	t.Parallel()
	identity, health := selfSigned(t), peers.FreeAddress()
	hash, err := bcrypt.GenerateFromPassword([]byte("s3cret-password"), bcrypt.MinCost)
	require.NoError(t, err)
	adapter := newAdapter(t, "auth: {write: {token_files: [token]}, admin: {tokens: [s3cret-admin]}}",
		"--web.config.file=web.yml", "--web.health-address="+health, "--log.level=debug")
	configure(t, adapter, "tls.pem", string(identity))
	configure(t, adapter, "token", "s3cret-write\n")
	configure(t, adapter, "web.yml", fmt.Sprintf(`
tls_server_config: {cert_file: tls.pem, key_file: tls.pem, client_ca_file: tls.pem, client_auth_type: RequireAndVerifyClientCert}
basic_auth_users: {operator: %q}`, hash))
	url := "https://" + adapter.Address
	adapter.Address = health
	start(t, adapter)
	require.Contains(t, runProgram(t, peers.Adapter, "healthcheck", "--web.health-address="+health), "ready")
	_, err = client.Get(t.Context(), adapter.URL()+"/metrics")
	require.Equal(t, http.StatusNotFound, statusOf(err))

	const secure = "tls_config: {ca_file: tls.pem, cert_file: tls.pem, key_file: tls.pem}"
	start(t, configure(t, newPrometheus(t, startTarget(t)+remoteWrite(url, secure+"\n    authorization: {credentials: s3cret-write}")), "tls.pem", string(identity)))
	reader := start(t, configure(t, newPrometheus(t, fmt.Sprintf(
		"remote_read: [{url: '%s/read', read_recent: true, %s, basic_auth: {username: operator, password: s3cret-password}}]", url, secure)), "tls.pem", string(identity)))
	awaitScrapes(t, reader.URL())

	settings := &tls.Config{RootCAs: x509.NewCertPool()}
	settings.RootCAs.AppendCertsFromPEM(identity)
	var shown strings.Builder
	call := func(method, path, password string) (int, error) {
		request, err := http.NewRequestWithContext(t.Context(), method, url+path, nil)
		require.NoError(t, err)
		request.SetBasicAuth("operator", password)
		response, err := (&http.Transport{TLSClientConfig: settings, DisableKeepAlives: true}).RoundTrip(request)
		if err != nil {
			return 0, err
		}
		defer response.Body.Close()
		_, err = io.Copy(&shown, response.Body)
		return response.StatusCode, err
	}
	_, err = call(http.MethodGet, "/", "s3cret-password")
	require.Error(t, err, "without a client certificate")
	certificate, err := tls.X509KeyPair(identity, identity)
	require.NoError(t, err)
	settings.Certificates = []tls.Certificate{certificate}
	const compact = "/api/v1/admin/tsdb/compact"
	for _, c := range []struct {
		method, path, password string
		status                 int
	}{
		{"GET", "/", "s3cret-password", 200}, {"GET", "/metrics", "s3cret-password", 200},
		{"GET", "/api/v1/status/config", "s3cret-password", 200}, {"GET", "/api/v1/status/flags", "s3cret-password", 200},
		{"GET", "/-/ready", "", 200}, {"GET", "/", "s3cret-wrong", 401}, {"GET", "/", "s3cret-write", 403},
		{"POST", "/write", "s3cret-password", 401},
		{"POST", compact, "s3cret-password", 401}, {"POST", compact, "s3cret-write", 403}, {"POST", compact, "s3cret-admin", 204},
	} {
		status, err := call(c.method, c.path, c.password)
		require.NoError(t, err)
		require.Equal(t, c.status, status, c)
	}

	// An emptied file changes nothing, for new connections either.
	configure(t, adapter, "web.yml", "")
	for password, want := range map[string]int{"s3cret-password": 200, "": 401} {
		status, err := call(http.MethodGet, "/", password)
		require.NoError(t, err)
		require.Equal(t, want, status)
	}
	modern := &http.Transport{TLSClientConfig: settings.Clone(), ForceAttemptHTTP2: true, DisableKeepAlives: true}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url+"/-/ready", nil)
	require.NoError(t, err)
	response, err := modern.RoundTrip(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	require.Equal(t, 2, response.ProtoMajor)
	settings.Certificates = nil
	_, err = call(http.MethodGet, "/", "s3cret-password")
	require.Error(t, err, "without a client certificate")

	require.NoError(t, adapter.Stop())
	for _, secret := range []string{"s3cret", string(hash), "PRIVATE KEY"} {
		require.NotContains(t, shown.String()+adapter.Log(), secret)
	}
}

func TestReload(t *testing.T) {
	adapter := start(t, newAdapter(t, "limits: {max_series: 10}"))
	reload := func(config, logged string) {
		configure(t, adapter, "config.yml", config).Signal(syscall.SIGHUP)
		eventually(t, func(c *assert.CollectT) { require.Contains(c, adapter.Log(), logged) })
	}
	reload("limits:\n  max_serie: 20", "line 2: limits.max_serie: unknown key")
	require.Equal(t, 10.0, metric(t, adapter.URL(), "dexor_active_series_limit"))
	require.Zero(t, metric(t, adapter.URL(), "dexor_config_last_reload_successful"))

	reload("limits: {max_series: 20}\nstorage: {path: other}\nauth: {admin: {tokens: [x]}}", "keys=storage.path")
	require.Equal(t, 20.0, metric(t, adapter.URL(), "dexor_active_series_limit"))
	require.Equal(t, 1.0, metric(t, adapter.URL(), "dexor_config_last_reload_successful"))
	_, err := client.Admin(t.Context(), adapter.URL(), "compact")
	require.Equal(t, http.StatusUnauthorized, statusOf(err))
}
