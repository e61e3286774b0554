package config

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	toolkit "github.com/prometheus/exporter-toolkit/web"
	"go.yaml.in/yaml/v3"
	"golang.org/x/crypto/bcrypt"
)

// WebFile is the web config file at one moment: TLS, passwords and headers, in Prometheus's format.
type WebFile struct {
	toolkit.Config
	contents []byte
}

// ReadWebFile reads and checks one. It returns old, which may be nil, if the file has not changed since.
func ReadWebFile(path string, old *WebFile) (*WebFile, error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if old != nil && bytes.Equal(contents, old.contents) {
		return old, nil
	}
	f := &WebFile{contents: contents}
	if err := f.parse(path); err != nil {
		return nil, fmt.Errorf("%s: %s", path, quotedText.ReplaceAllString(err.Error(), "${1}${2}..."))
	}
	return f, nil
}

// quotedText is how YAML libraries repeat a value, or a key that a missing space has joined to one.
var quotedText = regexp.MustCompile("`[^`]*`|(anchor )'.*'|(field [a-z_]*)[^a-z_ ]\\S*")

func (f *WebFile) parse(path string) error {
	f.TLSConfig.MinVersion, f.TLSConfig.MaxVersion, f.HTTPConfig.HTTP2 = tls.VersionTLS12, tls.VersionTLS13, true
	strict := yaml.NewDecoder(bytes.NewReader(f.contents))
	strict.KnownFields(true)
	if err := strict.Decode(&f.Config); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	f.TLSConfig.SetDirectory(filepath.Dir(path))
	for _, hash := range f.Users {
		// bcrypt's own message would show how a plain password begins, and it takes a hash that is cut short.
		const hashLength = 60
		if _, err := bcrypt.Cost([]byte(hash)); err != nil || len(hash) < hashLength {
			return errors.New("basic_auth_users: each password must be a whole bcrypt hash, as htpasswd -nB makes it")
		}
	}
	return toolkit.Validate(path) // the headers and the certificates
}

// Replace checks that a changed file may take the place of old, and returns warnings of what it opens.
// Unless the operator has asked for a reload, a file that has only lost its end may open nothing.
func (f *WebFile) Replace(old *WebFile, asked bool) (warnings []string, _ error) {
	switch {
	case isBlank(f.contents) && !isBlank(old.contents):
		return nil, errEmptied
	case isCutShort(old.contents, f.contents):
		return nil, errCutShort
	}
	if len(f.Users) == 0 && len(old.Users) > 0 {
		warnings = append(warnings, "the web config file opens all routes without tokens to anyone, as it has no basic_auth_users")
	}
	if was, now := &old.TLSConfig, &f.TLSConfig; strictnessOf(now) < strictnessOf(was) {
		warnings = append(warnings, "the web config file opens all routes to more clients, as client_auth_type or client_allowed_sans asks less of their certificates")
	}
	if len(warnings) > 0 && !asked && bytes.HasPrefix(old.contents, f.contents) {
		return nil, errors.New("has lost its end, which would open routes: write it again, or reload if that is meant")
	}
	return warnings, nil
}

// strictnessOf ranks what is asked of a client's certificate.
func strictnessOf(c *toolkit.TLSConfig) int {
	strictness := 1 + slices.Index([]string{"RequireAnyClientCert", "RequireClientCert", "RequireAndVerifyClientCert"}, c.ClientAuth)
	if strictness > 0 && c.ClientAllowedSans != nil {
		return 2*strictness + 1
	}
	return 2 * strictness
}

func (w *Web) checkFile(d *decoder) {
	if w.ConfigFile == "" {
		return
	}
	f, err := ReadWebFile(w.ConfigFile, nil)
	if err != nil {
		d.failf("web.config_file", "%v", err)
		return
	}
	w.usesTLS = f.TLSConfig.IsEnabled()
	if isBlank(f.contents) {
		d.warnf("web.config_file", "%s is empty, so there is no TLS and no password", w.ConfigFile)
	}
}
