package httpapi

import (
	"encoding/base64"
	"net/url"
	"os"
	"regexp"
	"strings"

	promconfig "github.com/prometheus/common/config"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
)

// secretsOf lists all that a server is told in confidence, and might repeat in an answer.
func secretsOf(base *url.URL, settings *promconfig.HTTPClientConfig) redact.Secrets {
	all := secretsOfURL(base)
	if proxy := settings.ProxyURL.URL; proxy != nil {
		all = append(all, secretsOfURL(proxy)...)
	}
	if basic := settings.BasicAuth; basic != nil {
		all = append(all, secretsOfLogin(basic.Username+contentsOf(basic.UsernameFile), string(basic.Password)+contentsOf(basic.PasswordFile))...)
	}
	if bearer := settings.Authorization; bearer != nil {
		all = append(all, string(bearer.Credentials), contentsOf(bearer.CredentialsFile))
	}
	if oauth := settings.OAuth2; oauth != nil {
		all = append(all, secretsOfLogin(oauth.ClientID, string(oauth.ClientSecret)+contentsOf(oauth.ClientSecretFile))...)
	}
	for _, values := range settings.ProxyConnectHeader {
		all = appendSecrets(all, values)
	}
	if settings.HTTPHeaders != nil {
		for _, header := range settings.HTTPHeaders.Headers {
			all = appendSecrets(append(all, header.Values...), header.Secrets)
			for _, file := range header.Files {
				all = append(all, contentsOf(file))
			}
		}
	}
	return redact.New(all...)
}

func appendSecrets(all []string, more []promconfig.Secret) []string {
	for _, secret := range more {
		all = append(all, string(secret))
	}
	return all
}

func secretsOfURL(u *url.URL) (all []string) {
	if u.User != nil {
		password, _ := u.User.Password()
		all = secretsOfLogin(u.User.Username(), password)
	}
	for _, values := range u.Query() {
		all = append(all, values...)
	}
	return all
}

// secretsOfLogin takes a name without a password for a token.
func secretsOfLogin(name, password string) []string {
	header := base64.StdEncoding.EncodeToString([]byte(name + ":" + password))
	if password == "" {
		return []string{name, header}
	}
	return []string{password, header}
}

// contentsOf returns "" for a file that cannot be read, which the first request reports.
func contentsOf(path string) string {
	contents, _ := os.ReadFile(path)
	return strings.TrimSpace(string(contents))
}

// quotedValue finds where the parsers of a file of settings repeat a part of it.
var quotedValue = regexp.MustCompile("`[^`]*`|parse \".*")

// Hide returns what the server has said, without secrets.
func (c *Client) Hide(text string) string { return c.secrets.Text(text) }

// HideIn is Hide for an error.
func (c *Client) HideIn(err error) error { return c.secrets.Error(err) }
