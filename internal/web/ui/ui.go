// Package ui is the pages: status, query, activity, cost and rules. It turns figures into HTML,
// and knows nothing of routes or access.
//
// Every link is relative and every page is at the top level, so the pages work
// under any path prefix. Scripts and styles are files, never inline, and
// scripts make elements from text alone, so that the content security policy
// can forbid everything else.
package ui

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
)

//go:embed assets templates
var files embed.FS

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'; trusted-types 'none'"

var functions = template.FuncMap{
	"version": version.Name, "bytes": formatBytes, "count": formatCount, "time": formatTime, "breakable": breakable,
}

func parsePage(name string) *template.Template {
	return template.Must(template.New("layout.html").Funcs(functions).ParseFS(files, "templates/layout.html", "templates/"+name+".html"))
}

// frame is what the layout needs of each page.
type frame struct {
	// Page is status, query, activity, cost or rules.
	Page, Title string
}

func setHeaders(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "same-origin")
	w.Header().Set("Cache-Control", "private, no-cache")
}

func render[P *statusView | *queryView | *costView | *rulesView | *trialView | *activityView](w http.ResponseWriter, status int, t *template.Template, page P) {
	var html bytes.Buffer
	if err := t.Execute(&html, page); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	setHeaders(w)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = html.WriteTo(w) // the client may have gone
}

// ServeAsset serves a script, a style sheet or the icon.
func ServeAsset(w http.ResponseWriter, r *http.Request, name string) {
	contents, err := files.ReadFile("assets/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	setHeaders(w)
	w.Header().Set("ETag", fmt.Sprintf(`"%.8x"`, sha256.Sum256(contents)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(contents))
}
