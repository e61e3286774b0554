package config

import (
	"fmt"
	"os"
	"strings"
)

// Auth has the bearer tokens of each kind of route.
type Auth struct {
	Write Tokens `yaml:"write"`
	Read  Tokens `yaml:"read"`
	Admin Tokens `yaml:"admin"`
}

// Tokens holds, once loaded, those from the files too.
type Tokens struct {
	Tokens []Secret `yaml:"tokens"`
	Files  []string `yaml:"token_files"`
}

func (c *Config) checkAuth(d *decoder) {
	for key, t := range map[string]*Tokens{"auth.write": &c.Auth.Write, "auth.read": &c.Auth.Read, "auth.admin": &c.Auth.Admin} {
		for i, token := range t.Tokens {
			if token == "" || strings.ContainsAny(string(token), " \t\r\n") {
				d.failf(fmt.Sprintf("%s.tokens[%d]", key, i), "must not be empty or contain white space")
			}
		}
		for i, path := range t.Files {
			text, err := os.ReadFile(path)
			tokens := strings.Fields(strings.TrimPrefix(string(text), "\ufeff"))
			if err == nil && len(tokens) == 0 {
				err = fmt.Errorf("%s has no token", path)
			}
			if err != nil {
				d.failf(fmt.Sprintf("%s.token_files[%d]", key, i), "%v", err)
			}
			for _, token := range tokens {
				t.Tokens = append(t.Tokens, Secret(token))
			}
		}
	}
	if c.Web.EnableAdminAPI && len(c.Auth.Admin.Tokens) == 0 && len(c.Auth.Write.Tokens)+len(c.Auth.Read.Tokens) > 0 {
		d.failf("auth.admin", "needs a token: the admin API is on, and would be open where other routes are not")
	}
}
