// Package web is the HTTP face of a store: the routes, who may use them, and
// the status page.
package web

import (
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	slgk "github.com/tjhop/slog-gokit"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/peer"
	"github.com/dexor-adapter/dexor-adapter/internal/rules"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Handler serves all routes.
type Handler struct {
	logger    log.Logger
	slog      *slog.Logger
	registry  *prometheus.Registry
	metrics   *metrics
	flags     map[string]string
	prefix    string // of all routes; it lasts until a restart
	started   time.Time
	admission *admission.Admission
	rules     *rules.Manager
	peers     *peer.Node
	writes    *writeState
	queries   *queryState
	pages     *pageState
	imports   *importState
	backups   *backupState
	refusers  map[string]http.Handler
	reload    func(*store.Store) error
	current   atomic.Pointer[routing]
}

// routing is what one configuration makes of the Handler. Requests in progress keep theirs.
type routing struct {
	*Handler
	mux    *http.ServeMux
	config *config.Config
	store  *store.Store    // nil while the store opens
	gate   *admission.Gate // the way into store
	tokens tokens
}

// New returns a Handler that is healthy but not ready. flags are shown by
// status/flags, and must hold no secret.
func New(logger log.Logger, registry *prometheus.Registry, cfg *config.Config, flags map[string]string, admission *admission.Admission) *Handler {
	h := &Handler{
		logger: logger, slog: slog.New(slgk.NewGoKitHandler(logger, slog.LevelWarn)), registry: registry,
		metrics: newMetrics(registry), flags: flags, prefix: cfg.Web.Prefix(), started: time.Now(),
		admission: admission, rules: rules.New(logger, registry), peers: peer.New(logger, registry),
		writes: newWriteState(), queries: newQueryState(logger, registry), pages: newPageState(), imports: newImportState(registry),
		backups: newBackupState(logger, registry),
	}
	h.refusers = h.newRefusers()
	registry.MustRegister(&h.pages.senders)
	h.Apply(cfg, nil)
	return h
}

// Apply switches to a configuration. With a nil store, the routes that need one answer 503.
func (h *Handler) Apply(cfg *config.Config, db *store.Store) {
	r := &routing{Handler: h, mux: http.NewServeMux(), config: cfg, store: db, tokens: newTokens(&cfg.Auth)}
	r.mux.Handle("GET /-/healthy", h.Health())
	r.mux.Handle("GET /-/ready", h.Health())
	r.mux.Handle("GET /-/caught-up", h.Health())
	r.mux.Handle("GET /metrics", r.guard(scopeRead, promhttp.HandlerFor(h.registry, promhttp.HandlerOpts{})))
	if db == nil {
		r.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { intake.Reply(w, errStarting) })
	} else {
		h.queries.budget.SetSize(int64(cfg.Limits.ReadMemory))
		r.gate = h.admission.Gate(db, cfg.Policy())
		r.addRemoteRoutes()
		r.addAPIRoutes()
		r.addPageRoutes()
		r.addFederationRoute()
		r.addReloadRoute()
		r.addImportRoutes()
		r.addRuleRoutes()
		r.startPeers()
		r.startRules()
		r.startBackups()
	}
	h.current.Store(r)
}

var errStarting = intake.Errorf(http.StatusServiceUnavailable, "dexor-adapter is starting: it is opening the store and replaying the write-ahead log")

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	routes := h.current.Load()
	if _, misdirected := routes.routeOfWrite(r); misdirected != nil {
		h.turnAway(w, r, misdirected)
		return
	}
	routes.mux.ServeHTTP(prepare(w, r), r)
}

// Health serves only /-/healthy, /-/ready and /-/caught-up, which need no credentials.
func (h *Handler) Health() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /-/healthy", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "dexor-adapter is healthy.") })
	mux.HandleFunc("GET /-/ready", func(w http.ResponseWriter, _ *http.Request) {
		if h.current.Load().store == nil {
			intake.Reply(w, errStarting)
			return
		}
		fmt.Fprintln(w, "dexor-adapter is ready.")
	})
	mux.HandleFunc("GET /-/caught-up", h.serveCaughtUp)
	return mux
}

// route adds patterns that metrics count under one name.
func (r *routing) route(name string, scope scope, handler http.Handler, patterns ...string) {
	if scope == scopeRead {
		handler = r.listed(name, handler)
	} else {
		handler = refuseCrossSite(handler)
	}
	handler = r.observe(name, r.guard(scope, r.queries.budget.Share(handler)))
	if scope == scopeWrite {
		handler = r.pages.senders.watch(handler)
	}
	for _, pattern := range patterns {
		r.mux.Handle(pattern, handler)
	}
}
