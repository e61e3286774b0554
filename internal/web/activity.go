package web

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-kit/log/level"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/query/activity"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

// These bound the lists of status/top_queries.
const defaultListed, mostListed = 20, 200

// addActivityRoutes adds routes that wait for no turn and no memory, as they are wanted when there is none.
func (r *routing) addActivityRoutes() {
	var tokens []string
	for _, token := range slices.Concat(r.config.Auth.Write.Tokens, r.config.Auth.Read.Tokens, r.config.Auth.Admin.Tokens) {
		tokens = append(tokens, string(token))
	}
	r.queries.activity.Configure(time.Duration(r.config.Query.LogSlowerThan), tokens)
	r.route("activity_page", scopeRead, http.HandlerFunc(r.serveActivityPage), "GET /activity")
	r.route("top_queries", scopeRead, http.HandlerFunc(r.serveTopQueries), "GET "+apiPrefix+"/status/top_queries")
	const path = apiPrefix + "/admin/queries/{id}/cancel"
	r.route("cancel_query", scopeAdmin, http.HandlerFunc(r.serveCancel), "POST "+path, "PUT "+path)
}

func (r *routing) serveActivityPage(w http.ResponseWriter, _ *http.Request) {
	ui.Activity{
		MayCancel: r.mayCancel(), NeedsToken: len(r.tokens[scopeAdmin]) > 0, SlowAfter: time.Duration(r.config.Query.LogSlowerThan),
	}.Serve(w)
}

func (r *routing) serveTopQueries(w http.ResponseWriter, request *http.Request) {
	form := request.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(form.Get("limit"), strconv.Itoa(defaultListed)))
	switch span := cmp.Or(form.Get("range"), "1h"); {
	case err != nil || limit < 1 || limit > mostListed:
		replyError(w, http.StatusBadRequest, "bad_data", fmt.Errorf(`invalid parameter "limit": it must be a number from 1 to %d`, mostListed))
	case !slices.Contains([]string{"1h", "1d", "24h"}, span):
		replyError(w, http.StatusBadRequest, "bad_data", errors.New(`invalid parameter "range": it must be 1h or 1d`))
	default:
		reply(w, http.StatusOK, v1.Response{Status: "success", Data: r.queries.activity.Report(span != "1h", limit)})
	}
}

// mayCancel is true with an admin token alone, since turning the admin API on would allow deletes as well.
func (r *routing) mayCancel() bool {
	return r.config.Web.EnableAdminAPI || len(r.tokens[scopeAdmin]) > 0
}

func (r *routing) serveCancel(w http.ResponseWriter, request *http.Request) {
	if !r.mayCancel() {
		replyError(w, http.StatusForbidden, "unavailable", errors.New("canceling is for admins: set auth.admin, or start with --web.enable-admin-api"))
		return
	}
	q, found := r.queries.activity.Cancel(request.PathValue("id"))
	if !found {
		replyError(w, http.StatusNotFound, "not_found", errors.New("no query with this id is running: it may have ended"))
		return
	}
	_ = level.Info(r.logger).Log("msg", "Canceled a query", "admin", request.RemoteAddr, "client", q.Client.String(), "kind", q.Kind, "query", q.Query)
	reply(w, http.StatusOK, v1.Response{Status: "success", Data: q})
}

// listed puts the requests of a read route on the board of activity, where an admin can cancel them.
func (r *routing) listed(name string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		answer := &listedAnswer{ResponseWriter: w}
		ctx, run := r.queries.activity.Begin(request.Context(), name, clientOf(request), answer.interrupt)
		answer.run = run
		returned := false
		defer func() {
			canceled := run.End(!returned || answer.failed || run.IsCanceled())
			switch {
			case !canceled || !returned:
			case answer.started.Load():
				panic(http.ErrAbortHandler) // so that a part cannot pass for the whole
			default:
				w.Header().Del("Content-Encoding")
				w.Header().Del("Content-Length")
				w.Header().Del("Retry-After")
				replyError(w, statusCanceled, "canceled", activity.ErrCanceled)
			}
		}()
		next.ServeHTTP(answer, request.WithContext(ctx))
		returned = true
	})
}

// statusCanceled is the one that Prometheus gives.
const statusCanceled = 499

// clientOf believes the headers, as the name grants nothing. It takes nothing
// from Authorization, where a token may stand even as the user's name.
func clientOf(r *http.Request) activity.Client {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	forwarded, _, _ := strings.Cut(r.Header.Get("X-Forwarded-For"), ",")
	return activity.Client{
		Address: cmp.Or(strings.TrimSpace(forwarded), host, r.RemoteAddr), Program: r.UserAgent(),
		User: r.Header.Get("X-Grafana-User"), Dashboard: r.Header.Get("X-Dashboard-Uid"), Panel: r.Header.Get("X-Panel-Id"),
	}
}

// listedAnswer passes nothing on once its query is canceled, and keeps a slow client's time out of the query's cost.
type listedAnswer struct {
	http.ResponseWriter
	run     *activity.Run
	failed  bool
	started atomic.Bool
}

func (a *listedAnswer) Unwrap() http.ResponseWriter { return a.ResponseWriter }

func (a *listedAnswer) WriteHeader(status int) {
	if !a.run.IsCanceled() {
		a.failed = status >= http.StatusBadRequest
		a.started.Store(true)
		a.ResponseWriter.WriteHeader(status)
	}
}

func (a *listedAnswer) Write(b []byte) (int, error) {
	if a.run.IsCanceled() {
		if a.started.Load() {
			return 0, activity.ErrCanceled
		}
		return len(b), nil // the answer is replaced
	}
	a.started.Store(true)
	a.run.Wait()
	defer a.run.Work()
	return a.ResponseWriter.Write(b)
}

// interrupt ends a write to a client that has stopped reading.
func (a *listedAnswer) interrupt() {
	if a.started.Load() {
		_ = http.NewResponseController(a.ResponseWriter).SetWriteDeadline(time.Now()) // not every ResponseWriter has deadlines
	}
}
