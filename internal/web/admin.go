package web

import (
	"context"
	"errors"
	"net/http"

	"github.com/prometheus/prometheus/tsdb"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

func (r *routing) addAdminRoutes(api http.Handler, limiter *queryLimiter) {
	// A web page that the operator happens to visit must not be able to post to loopback.
	browsers := http.NewCrossOriginProtection()
	for name, handler := range map[string]http.Handler{
		"compact": http.HandlerFunc(r.serveCompact), "snapshot": api, "delete_series": http.HandlerFunc(r.serveDelete), "clean_tombstones": api,
	} {
		handler = browsers.Handler(limiter.checked(handler))
		if !r.config.Web.EnableAdminAPI {
			handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				replyError(w, http.StatusForbidden, "unavailable", errors.New("admin APIs disabled: start with --web.enable-admin-api"))
			})
		}
		path := apiPrefix + "/admin/tsdb/" + name
		r.route(name, scopeAdmin, handler, "POST "+path, "PUT "+path)
	}
}

// serveCompact finishes its work even if the client stops waiting.
func (r *routing) serveCompact(w http.ResponseWriter, request *http.Request) {
	if err := r.store.Compact(context.WithoutCancel(request.Context())); err != nil {
		replyError(w, http.StatusInternalServerError, "internal", err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// tsdbAdmin is a store as Prometheus's admin and status routes see one.
type tsdbAdmin struct{ *store.Store }

func (a tsdbAdmin) CleanTombstones() error { return a.Store.CleanTombstones(context.Background()) }

func (a tsdbAdmin) Snapshot(dir string, withHead bool) error {
	return a.Store.Snapshot(context.Background(), dir, withHead)
}

func (tsdbAdmin) WALReplayStatus() (tsdb.WALReplayStatus, error) {
	return tsdb.WALReplayStatus{}, errors.ErrUnsupported
}

func (tsdbAdmin) BlockMetas() ([]tsdb.BlockMeta, error) { return nil, errors.ErrUnsupported }
