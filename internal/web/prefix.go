package web

import (
	"net/http"
	"net/url"
	"strings"
)

func isProbe(r *http.Request) bool {
	return r.URL.Path == "/-/healthy" || r.URL.Path == "/-/ready" || r.URL.Path == "/-/caught-up"
}

// UnderPrefix serves next under web.route_prefix. The health routes stay at the
// root as well, so that the image's health check needs no setting.
func (h *Handler) UnderPrefix(next http.Handler) http.Handler {
	if h.prefix == "" {
		return next
	}
	escaped := (&url.URL{Path: h.prefix}).EscapedPath()
	stripped := http.StripPrefix(h.prefix, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch speaks := protocolOf(r); {
		case strings.HasPrefix(r.URL.Path, h.prefix+"/"):
			stripped.ServeHTTP(prefixedRedirects{w, escaped}, r)
		case isProbe(r):
			next.ServeHTTP(w, r)
		case speaks != noWrite:
			h.refuse("misdirected", prepare(w, r), r, h.lostWrite(r.Method, r.URL.Path, speaks))
		case r.URL.Path == "/" || r.URL.Path == h.prefix:
			// The pages' links are relative, and need the last slash.
			http.Redirect(prepare(w, r), r, escaped+"/", http.StatusFound)
		default:
			http.Error(prepare(w, r), "not found: every path of this dexor-adapter starts with "+h.prefix+" (web.route_prefix, or the path of web.external_url)", http.StatusNotFound)
		}
	})
}

// prefixedRedirects puts the prefix back into the redirects of a handler that has not seen it.
type prefixedRedirects struct {
	http.ResponseWriter
	prefix string
}

func (w prefixedRedirects) WriteHeader(status int) {
	if to := w.Header().Get("Location"); strings.HasPrefix(to, "/") {
		w.Header().Set("Location", w.prefix+to)
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w prefixedRedirects) Unwrap() http.ResponseWriter { return w.ResponseWriter }
