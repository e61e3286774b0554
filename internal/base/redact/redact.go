// Package redact takes secrets out of what other people's clients and servers
// say, before that reaches an error, a log line or a page.
package redact

import (
	"cmp"
	"encoding/json"
	"fmt"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-kit/log"
)

// Mask stands where a secret was.
const Mask = "<secret>"

// places match a secret by where it stands, for those that we are never told:
// signatures, and credentials that a client finds or is granted by itself.
var places = []struct {
	pattern     *regexp.Regexp
	replacement string
}{
	{regexp.MustCompile(`(://[^\s/:@"]*:)[^\s/"]+@`), "${1}" + Mask + "@"},
	{regexp.MustCompile(`(?i)((?:[?&;]|\\u0026)(?:sig|upload_id|assertion|[\w.-]*(?:signature|token|key|secret|password|credential))=)[^\s&;"'<\\]+`), "${1}" + Mask},
	{regexp.MustCompile(`(?im)^([\w-]*(?:authorization|cookie|-token|-key): *)[^\r\n]+`), "${1}" + Mask},
	{regexp.MustCompile(`(?i)("(?:\w+_token|client_secret|private_key)" *: *")[^"]+`), "${1}" + Mask},
	{regexp.MustCompile(`\b(Bearer )[\w.~+/=-]{16,}`), "${1}" + Mask},
	{regexp.MustCompile(`\beyJ[\w-]+\.[\w-]+\.[\w-]+`), Mask}, // a JSON web token
}

// wordLength is the length from which a secret cannot be part of another word by chance.
const wordLength = 8

// Secrets hides some known values, and whatever stands where credentials do.
// The zero value does only the latter.
type Secrets struct{ known []*regexp.Regexp }

// New returns Secrets that hide these values, also as URLs, JSON, XML and Go quote them.
func New(values ...string) Secrets {
	var spellings []string
	for _, value := range values {
		if value = strings.TrimSpace(value); value != "" {
			spellings = append(spellings, spellingsOf(strings.ToValidUTF8(value, ""))...)
		}
	}
	// The longest go first, as one may hold another.
	slices.SortFunc(spellings, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	var s Secrets
	for _, spelling := range slices.Compact(spellings) {
		pattern := "()" + regexp.QuoteMeta(spelling) + "()"
		if len(spelling) < wordLength {
			pattern = `(^|\W)` + regexp.QuoteMeta(spelling) + `($|\W)`
		}
		s.known = append(s.known, regexp.MustCompile(pattern))
	}
	return s
}

func spellingsOf(value string) []string {
	inGo := strconv.Quote(value)
	inJSON, _ := json.Marshal(value) // a string cannot fail
	return []string{
		value, url.QueryEscape(value), url.PathEscape(value), html.EscapeString(value),
		inGo[1 : len(inGo)-1], string(inJSON[1 : len(inJSON)-1]),
	}
}

// Text returns text without secrets.
func (s Secrets) Text(text string) string {
	for _, known := range s.known {
		text = known.ReplaceAllString(text, "${1}"+Mask+"${2}")
	}
	for _, place := range places {
		text = place.pattern.ReplaceAllString(text, place.replacement)
	}
	return text
}

// Error returns err itself if it shows no secret, so nil and io.EOF stay what
// they are. Otherwise it returns a *Hidden.
func (s Secrets) Error(err error) error {
	if err == nil {
		return nil
	}
	said := err.Error()
	if text := s.Text(said); text != said {
		return &Hidden{text: text, cause: err}
	}
	return err
}

// Hidden is an error whose text has had secrets removed.
type Hidden struct {
	text  string
	cause error
}

func (h *Hidden) Error() string { return h.text }

// Unwrap is for errors.Is and errors.As. What it returns must not be shown.
func (h *Hidden) Unwrap() error { return h.cause }

// Logger returns a logger that hides secrets in all values.
func (s Secrets) Logger(next log.Logger) log.Logger {
	return log.LoggerFunc(func(pairs ...any) error {
		pairs = slices.Clone(pairs)
		for i := 1; i < len(pairs); i += 2 {
			// Other values keep their type, by which a level is known.
			said := fmt.Sprint(pairs[i])
			if text := s.Text(said); text != said {
				pairs[i] = text
			}
		}
		return next.Log(pairs...)
	})
}
