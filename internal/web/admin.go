package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/tsdb"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

func (r *routing) addAdminRoutes(api http.Handler, limiter *queryLimiter) {
	for name, handler := range map[string]http.Handler{
		"compact":          serveUpkeep(r.store.Compact, r.store.CompactWithinGraces),
		"clean_tombstones": serveUpkeep(r.store.CleanTombstones, r.store.CleanWithinGraces),
		"snapshot":         api, "delete_series": http.HandlerFunc(r.serveDelete),
	} {
		handler = limiter.checked(handler)
		if !r.config.Web.EnableAdminAPI {
			handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				replyError(w, http.StatusForbidden, "unavailable", errors.New("admin APIs disabled: start with --web.enable-admin-api"))
			})
		}
		path := apiPrefix + "/admin/tsdb/" + name
		r.route(name, scopeAdmin, handler, "POST "+path, "PUT "+path)
	}
}

// serveUpkeep does work that ends the graces, unless end_grace=false asks for
// the kind that does not. A client that hangs up cancels it.
func serveUpkeep(endingGraces, withinGraces func(context.Context) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		endGrace, err := parseEndGrace(request.Form)
		if err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		work := withinGraces
		if endGrace {
			work = endingGraces
		}
		if err := work(request.Context()); err != nil {
			replyError(w, http.StatusInternalServerError, "internal", err)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
}

// parseEndGrace refuses a misspelt name, which would end the graces that it was to keep.
func parseEndGrace(form url.Values) (bool, error) {
	for name := range form {
		if name != "end_grace" && strings.Contains(strings.ToLower(name), "grace") {
			return false, fmt.Errorf("unknown parameter %q: write end_grace", name)
		}
	}
	if !form.Has("end_grace") {
		return true, nil
	}
	endGrace, err := strconv.ParseBool(form.Get("end_grace"))
	if err != nil {
		return false, errors.New(`invalid parameter "end_grace": it must be true or false`)
	}
	return endGrace, nil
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
