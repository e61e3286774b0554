package web

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-kit/log/level"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/rules"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

// startRules runs the rules on the engine of the API, so that what they read counts as read.
func (r *routing) startRules() {
	r.loadUsage(r.store)
	listed := r.queries.activity.ForRules(query.NewEngine(r.config.Query, r.slog, &r.queries.counters))
	engine := query.Budgeted(listed, r.queries.budget, time.Duration(r.config.Query.Timeout))
	r.rules.Apply(r.config, r.store, r.gate, r.pages.usage.Engine(engine))
}

func (r *routing) addRuleRoutes() {
	limiter := query.NewLimiter(r.config)
	r.route("rules_page", scopeRead, http.HandlerFunc(r.serveRulesPage), "GET /rules", "GET /alerts")
	r.route("trial_page", scopeRead, limiter.Queued(r.beforeFilling(http.HandlerFunc(r.serveTrialPage))), "GET /trial")
	const path = apiPrefix + "/admin/rules/recompute"
	r.route("recompute", scopeAdmin, limiter.Checked(http.HandlerFunc(r.serveRecompute)), "POST "+path, "PUT "+path)
}

// beforeFilling makes the filling of rules give way to a request.
func (r *routing) beforeFilling(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		defer r.rules.Busy()()
		next.ServeHTTP(w, request)
	})
}

func (r *routing) serveRulesPage(w http.ResponseWriter, _ *http.Request) {
	ui.RulesPage{
		Groups: r.rules.RuleGroups(), Pasts: r.rules.Pasts(), Alertmanagers: len(r.rules.Alertmanagers()), Fills: r.config.Rules.Fill, Now: time.Now(),
	}.Serve(w)
}

func (r *routing) serveTrialPage(w http.ResponseWriter, request *http.Request) {
	page := ui.ParseTrial(request.Form, time.Duration(r.config.Rules.EvaluationInterval), time.Now())
	if page.Err == nil && page.Expr != "" {
		page.Verdict, page.Err = r.rules.Try(request.Context(), query.NewEngine(r.config.Query, r.slog, &r.queries.counters), page.Trial)
	}
	page.Serve(w)
}

// recomputed is the answer for one rule. Its times are in seconds.
type recomputed struct {
	Name      string   `json:"name"`
	Labels    string   `json:"labels"`
	Group     string   `json:"group"`
	File      string   `json:"file"`
	Dependent bool     `json:"dependent"`
	Start     *float64 `json:"start"`
	End       *float64 `json:"end"`
	Steps     int64    `json:"steps"`
	KeptSteps int64    `json:"keptSteps"`
}

type recomputeAnswer struct {
	DryRun bool         `json:"dryRun"`
	Rules  []recomputed `json:"rules"`
}

func (r *routing) serveRecompute(w http.ResponseWriter, request *http.Request) {
	if !r.config.Web.EnableAdminAPI {
		replyError(w, http.StatusForbidden, "unavailable", errors.New("admin APIs disabled: start with --web.enable-admin-api"))
		return
	}
	asked, err := parseRecomputation(request.Form)
	if err != nil {
		replyError(w, http.StatusBadRequest, "bad_data", err)
		return
	}
	all, err := r.rules.Recompute(asked)
	if errors.Is(err, rules.ErrNoSuchRule) {
		replyError(w, http.StatusBadRequest, "bad_data", err)
		return
	} else if err != nil {
		replyError(w, http.StatusInternalServerError, "internal", err)
		return
	}
	answer, response := recomputeAnswer{DryRun: asked.DryRun}, v1.Response{Status: "success"}
	for _, rule := range all {
		one := recomputed{Name: rule.Name, Labels: rule.Labels, Group: rule.Group, File: rule.File, Dependent: rule.Dependent, Steps: rule.Steps, KeptSteps: rule.KeptSteps}
		if rule.Steps > 0 {
			one.Start, one.End = new(float64(rule.Times.Min)/1000), new(float64(rule.Times.Max)/1000)
		}
		if answer.Rules = append(answer.Rules, one); rule.KeptSteps > 0 {
			response.Warnings = []string{"keptSteps are left as they are, as their inputs have expired, been aged or been deleted; force=true recomputes them from what is left"}
		}
	}
	if !asked.DryRun {
		_ = level.Info(r.logger).Log("msg", "Recomputing rules", "rules", len(all), "request", request.Form.Encode(), "client", request.RemoteAddr)
	}
	response.Data = answer
	reply(w, http.StatusOK, response)
}

// parseRecomputation refuses any unknown parameter, as the loss of one would overwrite more than was meant.
func parseRecomputation(form url.Values) (asked rules.Recomputation, err error) {
	known := []string{"rule_name[]", "rule_group[]", "start", "end", "dry_run", "force"}
	for name := range form {
		if !slices.Contains(known, name) {
			return asked, fmt.Errorf("unknown parameter %q; the parameters are: %s", name, strings.Join(known, ", "))
		}
	}
	asked.Names, asked.Groups = form["rule_name[]"], form["rule_group[]"]
	if len(asked.Names)+len(asked.Groups) == 0 {
		return asked, errors.New("choose the rules with rule_name[] or rule_group[]")
	}
	if form.Get("start") == "" {
		return asked, errors.New("choose the time with start; start=0 is all of it")
	}
	start, startErr := parseDeletionTime(form, "start", math.MinInt64)
	end, endErr := parseDeletionTime(form, "end", math.MaxInt64)
	if err := errors.Join(startErr, endErr); err != nil {
		return asked, err
	}
	if asked.Times = timespan.Of(start, end); asked.Times.IsEmpty() {
		return asked, errors.New("end is before start")
	}
	for name, flag := range map[string]*bool{"dry_run": &asked.DryRun, "force": &asked.Force} {
		if *flag, err = strconv.ParseBool(form.Get(name)); err != nil && form.Has(name) {
			return asked, fmt.Errorf("invalid parameter %q: it must be true or false", name)
		}
	}
	return asked, nil
}
