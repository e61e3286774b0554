package web

import (
	"context"
	"errors"
	"net/http"
	"runtime"
	"time"

	"github.com/grafana/regexp"
	"github.com/prometheus/common/route"
	"github.com/prometheus/otlptranslator"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/scrape"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
)

const apiPrefix = "/api/v1"

// queryLimiter is what other routes need of a query.Limiter.
type queryLimiter struct {
	checked func(http.Handler) http.Handler
}

// addAPIRoutes lists the part of Prometheus's API that makes sense for a store.
func (r *routing) addAPIRoutes() {
	api := r.newPrometheusAPI()
	limiter := query.NewLimiter(r.config)
	queries := limiter.Queued(r.beforeFilling(api))
	for _, name := range []string{"query", "query_range", "query_exemplars", "labels", "format_query", "parse_query"} {
		r.route(name, scopeRead, queries, apiPrefix+"/"+name)
	}
	r.route("series", scopeRead, limiter.Queued(r.serveSeries(api)), apiPrefix+"/series")
	r.route("label_values", scopeRead, limiter.Queued(postAsGet(api)), apiPrefix+"/label/{name}/values")
	r.route("why_empty", scopeRead, limiter.Queued(r.beforeFilling(serveWhyEmpty(r.newExplainer()))), apiPrefix+"/why_empty")
	r.route("metadata", scopeRead, limiter.Queued(query.Compressed(http.HandlerFunc(r.serveMetadata))), apiPrefix+"/metadata")
	r.route("status_api", scopeRead, limiter.Queued(api), "GET "+apiPrefix+"/status/tsdb")
	for _, path := range []string{
		"status/buildinfo", "status/config", "status/flags", "status/runtimeinfo",
		"rules", "alerts", "alertmanagers", "targets", "targets/metadata", "scrape_pools",
	} {
		r.route("status_api", scopeRead, limiter.Checked(postAsGet(api)), apiPrefix+"/"+path)
	}
	r.addActivityRoutes()
	r.addAdminRoutes(api, &queryLimiter{limiter.Checked})
}

// postAsGet lets a POST, whose form has been read, reach a route that Prometheus has only for GET.
func postAsGet(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			r = r.Clone(r.Context())
			r.Method = http.MethodGet
		}
		next.ServeHTTP(w, r)
	})
}

// prometheusConfig is what status/config shows. It has no secrets, as it takes nothing else from ours.
func (r *routing) prometheusConfig() promconfig.Config {
	c := promconfig.Config{GlobalConfig: promconfig.DefaultGlobalConfig, OTLPConfig: promconfig.DefaultOTLPConfig}
	c.GlobalConfig.ExternalLabels = labels.FromMap(r.config.ExternalLabels)
	c.OTLPConfig.TranslationStrategy = otlptranslator.TranslationStrategyOption(r.config.OTLP.TranslationStrategy)
	c.OTLPConfig.PromoteResourceAttributes = r.config.OTLP.PromoteResourceAttributes
	return c
}

// sameOriginOnly matches no origin, so other sites' pages cannot read the API.
var sameOriginOnly = regexp.MustCompile(`^\z.`)

func (r *routing) newPrometheusAPI() http.Handler {
	limits := r.config.Query
	// Clients choose features by this version, so it is Prometheus's.
	build := &v1.PrometheusVersion{Version: version.PrometheusAPI, Revision: version.Name(), Branch: "dexor-adapter", GoVersion: runtime.Version()}
	const on, off = true, false
	api := v1.NewAPI(
		r.pages.usage.Engine(query.NewEngine(limits, r.slog, &r.queries.counters)), r.store, nil, r.store.Annex(),
		func(context.Context) v1.ScrapePoolsRetriever { return nothing{} },
		func(context.Context) v1.TargetRetriever { return nothing{} },
		func(context.Context) v1.AlertmanagerRetriever { return r.rules },
		r.prometheusConfig, r.flags, v1.GlobalURLOptions{},
		func(next http.HandlerFunc) http.HandlerFunc { return next },
		tsdbAdmin{r.store}, r.store.Dir(), on, // addAdminRoutes decides
		off, 0, // search
		r.slog,
		func(context.Context) v1.RulesRetriever { return r.rules },
		0, 1, 0, // remote read is not routed here
		off, sameOriginOnly, r.runtimeInfo, build, nil, nil, r.registry, nil, nil,
		off, nil, off, off, off, // nor are writes
		time.Duration(limits.LookbackDelta), off, off, storageFailureIs500, nil, v1.OpenAPIOptions{}, query.NewParser(limits), off, time.Duration(limits.Timeout),
	)
	api.ClearCodecs()
	api.InstallCodec(streamingCodec{})
	router := route.New().WithPrefix(apiPrefix)
	api.Register(router)
	return query.Compressed(streamed(router))
}

// storageFailureIs500 corrects the look-up routes, which blame every failure on
// the request. It is generic because Prometheus does not export the first type.
func storageFailureIs500[Kind ~int](_ Kind, err error) (status int, override bool) {
	_, failed := errors.AsType[promql.ErrStorage](err)
	return http.StatusInternalServerError, failed
}

func (r *routing) runtimeInfo() (v1.RuntimeInfo, error) {
	return v1.RuntimeInfo{
		StartTime: r.started.UTC(), ServerTime: time.Now().UTC(), ReloadConfigSuccess: true, CorruptionCount: int64(len(r.store.Damage())),
		GoroutineCount: runtime.NumGoroutine(), GOMAXPROCS: runtime.GOMAXPROCS(0), StorageRetention: describeRetention(&r.config.Retention),
	}, nil
}

// nothing is the scraping that a store does not do.
type nothing struct{}

func (nothing) ScrapePools() []string                       { return []string{} }
func (nothing) TargetsActive() map[string][]*scrape.Target  { return nil }
func (nothing) TargetsDropped() map[string][]*scrape.Target { return nil }
func (nothing) TargetsDroppedCounts() map[string]int        { return map[string]int{} }

func (nothing) ScrapePoolConfig(string) (*promconfig.ScrapeConfig, error) {
	return nil, errors.New("there are no scrape pools")
}

func reply(w http.ResponseWriter, status int, response v1.Response) { query.Reply(w, status, response) }

func replyError(w http.ResponseWriter, status int, errorType string, err error) {
	query.ReplyError(w, status, errorType, err)
}
