package activity

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
)

// These bound what is kept of a query, and of each header that names its client.
const (
	maxQueryBytes  = 2000
	maxClientBytes = 100
)

var seed = maphash.MakeSeed()

// Text is the start of a query.
type Text struct {
	Query     string `json:"query,omitempty"`
	Truncated bool   `json:"truncated,omitempty"`
	// hash is of the whole, as long queries often begin alike.
	hash uint64
}

func textOf(query string) Text {
	return Text{clip(query, maxQueryBytes), len(query) > maxQueryBytes, maphash.String(seed, query)}
}

func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "")
}

// secrets hides tokens. That comes before any clipping, which could leave half of one.
type secrets struct {
	tokens []string
	redact redact.Secrets
}

func newSecrets(tokens []string) secrets { return secrets{tokens, redact.New(tokens...)} }

func (s secrets) hide(text string) string {
	if slices.ContainsFunc(s.tokens, func(token string) bool { return strings.Contains(text, token) }) {
		return s.redact.Text(text)
	}
	return text
}

func (c Client) without(s secrets) Client {
	return c.mapped(func(text string) string { return clip(s.hide(text), maxClientBytes) })
}

// whole is the client in the list of clients, where a dashboard's panels count together.
func (c Client) whole() Client {
	c.Panel = ""
	return c
}

func (c Client) mapped(change func(string) string) Client {
	return Client{change(c.Address), change(c.Program), change(c.User), change(c.Dashboard), change(c.Panel), change(c.Rule)}
}

// String returns the client in a few words.
func (c Client) String() string {
	var words []string
	for _, part := range [][2]string{{"", c.Address}, {"", c.Program}, {"user ", c.User}, {"dashboard ", c.Dashboard}, {"panel ", c.Panel}, {"rule ", c.Rule}} {
		if part[1] != "" {
			words = append(words, part[0]+part[1])
		}
	}
	return strings.Join(words, ", ")
}
