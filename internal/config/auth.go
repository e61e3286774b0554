package config

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"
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
	c.Auth.Write.load(d, "auth.write", c.files)
	c.Auth.Read.load(d, "auth.read", c.files)
	c.Auth.Admin.load(d, "auth.admin", c.files)
	if c.Web.EnableAdminAPI && len(c.Auth.Admin.Tokens) == 0 && len(c.Auth.Write.Tokens)+len(c.Auth.Read.Tokens) > 0 {
		d.failf("auth.admin", "needs a token: the admin API is on, and would be open where other routes are not")
	} else if c.Web.EnableLifecycle && len(c.Auth.Admin.Tokens) == 0 && len(c.Auth.Write.Tokens)+len(c.Auth.Read.Tokens) > 0 {
		d.failf("auth.admin", "needs a token: web.enable_lifecycle is on, and reloading would be open where other routes are not")
	}
}

// load adds the contents of each file to files.
func (t *Tokens) load(d *decoder, parent string, files map[string][]byte) {
	for i, text := range t.Tokens {
		token, err := parseToken(string(text))
		if err != nil {
			d.failf(fmt.Sprintf("%s.tokens[%d]", parent, i), "%v", err)
		}
		t.Tokens[i] = token
	}
	for i, path := range t.Files {
		key := fmt.Sprintf("%s.token_files[%d]", parent, i)
		tokens, contents, err := readTokenFile(path)
		files[path] = contents
		if err != nil {
			d.failf(key, "%v", err)
		}
		if slices.ContainsFunc(tokens, isQuoted) {
			d.warnf(key, "%s has a token in quotes, which count as part of it", path)
		}
		t.Tokens = append(t.Tokens, tokens...)
	}
}

func isQuoted(token Secret) bool {
	last := len(token) - 1
	return last > 0 && token[0] == token[last] && (token[0] == '"' || token[0] == '\'')
}

func parseToken(text string) (Secret, error) {
	token, err := expand(text)
	switch {
	case err != nil:
		return "", err
	case token == "" && text != "":
		return "", errors.New("is empty, as its environment variable is")
	case token == "" || strings.ContainsFunc(token, unicode.IsSpace):
		return "", errors.New("must not be empty or contain white space")
	case strings.ContainsFunc(token, func(r rune) bool { return !unicode.IsPrint(r) }):
		return "", errors.New("has an invisible character: type it again")
	}
	return Secret(token), nil
}

// ReadTokenFile returns the tokens of a file, of which there is at least one.
func ReadTokenFile(path string) ([]Secret, error) {
	tokens, _, err := readTokenFile(path)
	return tokens, err
}

func readTokenFile(path string) (tokens []Secret, contents []byte, _ error) {
	contents, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	tokens, err = parseTokenFile(contents)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(tokens) == 0 {
		return nil, nil, fmt.Errorf("%s has no token", path)
	}
	return tokens, contents, nil
}

// parseTokenFile reads one token a line. A word that starts with # begins a
// comment. Any other second word is refused, or each word of a note would open the API.
func parseTokenFile(contents []byte) (tokens []Secret, _ error) {
	text, err := decodeText(contents)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(strings.TrimPrefix(line, byteOrderMark)) // of a file that was appended
		comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' })
		if comment >= 0 {
			words = words[:comment]
		}
		if len(words) == 0 {
			continue
		}
		if len(words) > 1 {
			return nil, fmt.Errorf("line %d: has more than one word: put each token on a line of its own, and # before a comment", i+1)
		}
		token, err := parseToken(words[0])
		if err != nil {
			return nil, fmt.Errorf("line %d: the token: %w", i+1, err)
		}
		tokens = append(tokens, token)
	}
	return tokens, nil
}
