package config

import (
	"fmt"
	"net/url"
	"strings"

	promconfig "github.com/prometheus/common/config"
)

// Peer is another node, from which this one pulls the samples that it lacks.
type Peer struct {
	URL string `yaml:"url"`
	// Token holds, once loaded, the first of TokenFile.
	Token      Secret `yaml:"token"`
	TokenFile  string `yaml:"token_file"`
	CAFile     string `yaml:"ca_file"`
	HTTPConfig string `yaml:"http_config"`
}

// Name returns the URL without the parts that may be secret, or "" if it is none.
func (p *Peer) Name() string {
	u, err := url.Parse(p.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return ""
	}
	return u.Scheme + "://" + u.Host + strings.TrimSuffix(u.Path, "/")
}

func (c *Config) checkPeers(d *decoder) {
	listed := map[string]bool{}
	for i := range c.Peers {
		p, key := &c.Peers[i], fmt.Sprintf("peers[%d]", i)
		var err error
		switch p.URL, err = expand(p.URL); {
		case err != nil:
			d.failf(key+".url", "%v", err)
		case p.Name() == "":
			d.failf(key+".url", "must be the address of another node, such as http://other:9201")
		case strings.Contains(p.Name(), "/api/v1/"):
			d.failf(key+".url", "must be the node's address alone, without /api/v1/…")
		case listed[p.Name()]:
			d.failf(key+".url", "%s is listed twice", p.Name())
		}
		listed[p.Name()] = true
		p.loadToken(d, key, c.files)
		p.checkFiles(d, key)
	}
}

func (p *Peer) loadToken(d *decoder, key string, files map[string][]byte) {
	switch {
	case p.Token != "" && p.TokenFile != "":
		d.failf(key, "takes token or token_file, not both")
	case p.Token != "":
		var err error
		if p.Token, err = parseToken(string(p.Token)); err != nil {
			d.failf(key+".token", "%v", err)
		}
	case p.TokenFile != "":
		tokens, contents, err := readTokenFile(p.TokenFile)
		if err != nil {
			d.failf(key+".token_file", "%v", err)
			return
		}
		p.Token, files[p.TokenFile] = tokens[0], contents
	}
}

func (p *Peer) checkFiles(d *decoder, key string) {
	if _, err := promconfig.NewTLSConfig(&promconfig.TLSConfig{CAFile: p.CAFile}); err != nil {
		d.failf(key+".ca_file", "%v", err)
	}
	if p.HTTPConfig == "" {
		return
	}
	if _, _, err := promconfig.LoadHTTPConfigFile(p.HTTPConfig); err != nil { // whose text may repeat a secret
		d.failf(key+".http_config", "%s cannot be read as a file for promtool's --http.config.file", p.HTTPConfig)
	}
}
