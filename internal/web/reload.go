package web

import (
	"fmt"
	"net/http"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// OnReload sets what POST /-/reload does. It must be called before the Handler serves.
func (h *Handler) OnReload(reload func(*store.Store) error) { h.reload = reload }

func (r *routing) addReloadRoute() {
	if r.reload != nil {
		r.route("reload", scopeAdmin, http.HandlerFunc(r.serveReload), "POST /-/reload", "PUT /-/reload")
	}
	r.mux.HandleFunc("/-/quit", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "no request can stop dexor-adapter: send it SIGTERM", http.StatusForbidden)
	})
}

func (r *routing) serveReload(w http.ResponseWriter, _ *http.Request) {
	if !r.config.Web.EnableAdminAPI && !r.config.Web.EnableLifecycle && len(r.config.Auth.Admin.Tokens) == 0 {
		http.Error(w, "reloading is for admins: start with --web.enable-lifecycle or --web.enable-admin-api, or set auth.admin", http.StatusForbidden)
		return
	}
	if err := r.reload(r.store); err != nil {
		http.Error(w, "the old configuration stays, as the new one is not valid: "+err.Error(), http.StatusInternalServerError)
		return
	}
	fmt.Fprintln(w, "Reloaded the configuration.")
	for _, warning := range r.current.Load().config.Warnings() {
		fmt.Fprintln(w, "Warning:", warning)
	}
}
