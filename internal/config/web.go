package config

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Web is where and how the server listens.
type Web struct {
	ListenAddress   AddressList `yaml:"listen_address"`
	HealthAddress   string      `yaml:"health_address"`
	ExternalURL     string      `yaml:"external_url"`
	RoutePrefix     string      `yaml:"route_prefix"`
	ConfigFile      string      `yaml:"config_file"`
	EnableAdminAPI  bool        `yaml:"enable_admin_api"`
	EnableLifecycle bool        `yaml:"enable_lifecycle"`

	usesTLS bool
}

// AddressList is addresses with commas between them, as an environment variable can hold them.
type AddressList string

// ListOf joins some addresses.
func ListOf(addresses ...string) AddressList { return AddressList(strings.Join(addresses, ",")) }

// UnmarshalYAML takes one address or a list.
func (l *AddressList) UnmarshalYAML(node *yaml.Node) error {
	addresses := []string{node.Value}
	if node.Kind != yaml.ScalarNode && node.Decode(&addresses) != nil {
		return errors.New(`must be an address, or a list such as ["127.0.0.1:9201", "[::1]:9201"]`)
	}
	*l = ListOf(addresses...)
	return nil
}

// DefaultListenAddress is on loopback, since there is no access control by default.
const DefaultListenAddress = "127.0.0.1:9201"

// The container image sets these to change the defaults of the two addresses.
const (
	ListenAddressVariable = "DEXOR_LISTEN_ADDRESS"
	HealthAddressVariable = "DEXOR_HEALTH_ADDRESS"
)

// Addresses returns the addresses to listen on: at least one, and that of the health routes, which is "" for none.
func (w *Web) Addresses() (listen []string, health string) {
	for address := range strings.SplitSeq(cmp.Or(string(w.ListenAddress), os.Getenv(ListenAddressVariable), DefaultListenAddress), ",") {
		listen = append(listen, strings.TrimSpace(address))
	}
	return listen, cmp.Or(w.HealthAddress, os.Getenv(HealthAddressVariable))
}

// Prefix returns the path that all routes are under, such as "/dexor", or "" for none.
// As in Prometheus, it is the path of the external URL unless it is set.
func (w *Web) Prefix() string {
	prefix := w.RoutePrefix
	if external, err := url.Parse(w.ExternalURL); prefix == "" && err == nil {
		prefix = external.Path
	}
	return strings.TrimSuffix(path.Clean("/"+prefix), "/")
}

// PublicURL returns the address of the pages for a link in an alert.
func (w *Web) PublicURL() string {
	if w.ExternalURL != "" {
		return strings.TrimRight(w.ExternalURL, "/")
	}
	listen, _ := w.Addresses()
	host, port, _ := net.SplitHostPort(listen[0]) // it has been checked
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host, _ = os.Hostname()
	}
	public := url.URL{Scheme: "http", Host: net.JoinHostPort(host, port), Path: w.Prefix()}
	if w.usesTLS {
		public.Scheme = "https"
	}
	return public.String()
}

func (w *Web) check(d *decoder) {
	listen, health := w.Addresses()
	for i, address := range listen {
		d.checkAddress("web.listen_address", address)
		if slices.Contains(listen[:i], address) && !strings.HasSuffix(address, ":0") {
			d.failf("web.listen_address", "has %s twice", address)
		}
	}
	if health != "" {
		d.checkAddress("web.health_address", health)
	}
	if text := w.ExternalURL; text != "" {
		if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || u.RawQuery != "" {
			d.failf("web.external_url", "must be an address such as https://metrics.example.com/dexor, with no password or query")
		}
	}
	if strings.ContainsAny(w.RoutePrefix, `?#%\"'`) || strings.Contains(w.RoutePrefix, "://") {
		d.failf("web.route_prefix", "must be a plain path such as /dexor; a whole address goes into web.external_url")
	}
	w.checkFile(d)
}

func (d *decoder) checkAddress(key, address string) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		d.failf(key, "%q is not an address such as 127.0.0.1:9201 or :9201", address)
	}
}
