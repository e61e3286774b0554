package web

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// scope is a kind of route, with tokens of its own.
type scope string

const (
	scopeWrite scope = "write"
	scopeRead  scope = "read"
	scopeAdmin scope = "admin"
)

// tokens holds digests, so that comparing takes the same time for any length.
type tokens map[scope][][sha256.Size]byte

func newTokens(auth *config.Auth) tokens {
	t := tokens{}
	for scope, list := range map[scope]config.Tokens{scopeWrite: auth.Write, scopeRead: auth.Read, scopeAdmin: auth.Admin} {
		for _, token := range list.Tokens {
			t[scope] = append(t[scope], sha256.Sum256([]byte(token)))
		}
	}
	return t
}

// opens reports whether a request has a token of the scope: as a bearer token
// or, for browsers, as the password of any user name.
func (t tokens) opens(scope scope, r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		_, token, _ = r.BasicAuth()
	}
	digest := sha256.Sum256([]byte(strings.TrimSpace(token)))
	found := 0
	for _, known := range t[scope] {
		found |= subtle.ConstantTimeCompare(digest[:], known[:])
	}
	return found == 1
}

func (t tokens) opensAny(r *http.Request) bool {
	return t.opens(scopeWrite, r) || t.opens(scopeRead, r) || t.opens(scopeAdmin, r)
}

// byTokenKey marks a request that was let past the web config's passwords for its token.
type byTokenKey struct{}

func (r *routing) guard(scope scope, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		needsToken := len(r.tokens[scope]) > 0 || request.Context().Value(byTokenKey{}) != nil
		switch {
		case !needsToken || r.tokens.opens(scope, request):
			next.ServeHTTP(w, request)
		case r.tokens.opensAny(request):
			http.Error(w, "this token is not one of auth."+string(scope), http.StatusForbidden)
		default:
			w.Header().Add("WWW-Authenticate", `Bearer realm="dexor-adapter"`)
			w.Header().Add("WWW-Authenticate", `Basic realm="dexor-adapter"`)
			http.Error(w, "this route needs a token from auth."+string(scope), http.StatusUnauthorized)
		}
	})
}

// Around wraps passwords, the Handler behind the web config's basic auth. A
// request has one Authorization header, so one with a token must go around it,
// and then reaches only its token's scope. So do the health routes.
func (h *Handler) Around(passwords http.Handler) http.Handler {
	health := h.Health()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tokens := h.current.Load().tokens
		switch {
		case r.URL.Path == "/-/healthy" || r.URL.Path == "/-/ready":
			health.ServeHTTP(w, r)
		case len(tokens) > 0 && tokens.opensAny(r):
			h.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), byTokenKey{}, true)))
		default:
			passwords.ServeHTTP(w, r)
		}
	})
}
