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

func withToken(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), byTokenKey{}, true))
}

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

// refuseCrossSite keeps a page that the operator happens to visit from posting to an adapter on loopback.
func refuseCrossSite(next http.Handler) http.Handler {
	browsers := http.NewCrossOriginProtection()
	browsers.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "this is a cross-origin request, and a page of another site may change nothing here", http.StatusForbidden)
	}))
	return browsers.Handler(next)
}
