package rules

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
)

// resendDelay is how often an Alertmanager is told again that an alert fires, as in Prometheus.
const resendDelay = time.Minute

// loader makes the groups of a configuration.
type loader struct {
	*Manager
	parser    parser.Parser
	probe     *promql.Engine
	groups    []*group
	recorders []*recorder
	// seen counts the rules with each identity.
	seen map[string]int
}

// load returns the groups in the order of Prometheus's API, and the recording rules in that of the files.
func (m *Manager) load() ([]*group, []*recorder) {
	l := &loader{Manager: m, parser: query.NewParser(m.config.Query), seen: map[string]int{}}
	l.probe = promql.NewEngine(promql.EngineOpts{
		MaxSamples: m.config.Query.MaxSamples, Timeout: time.Minute, LookbackDelta: time.Duration(m.config.Query.LookbackDelta),
		NoStepSubqueryIntervalFn: func(int64) int64 { return time.Minute.Milliseconds() },
		EnableAtModifier:         true, EnableNegativeOffset: true, Parser: l.parser,
	})
	for _, spec := range m.config.RuleGroups() {
		l.addGroup(spec)
	}
	slices.SortStableFunc(l.groups, func(a, b *group) int { return cmp.Or(cmp.Compare(a.File(), b.File()), cmp.Compare(a.Name(), b.Name())) })
	return l.groups, l.recorders
}

func (l *loader) addGroup(spec config.RuleGroup) {
	interval := time.Duration(spec.Interval)
	g := &group{manager: l.Manager, grid: grid(interval.Milliseconds()), recorders: map[string]*recorder{}, alerts: map[string]*alerter{}}
	var all []promrules.Rule
	for _, rule := range spec.Rules {
		expr, _ := l.parser.ParseExpr(rule.Expr) // the configuration has checked it
		ls := promrules.FromMaps(spec.Labels, rule.Labels)
		if rule.Alert != "" {
			all = append(all, l.addAlert(g, spec.Name, rule, expr, ls))
		} else {
			all = append(all, l.addRecorder(g, promrules.NewRecordingRule(rule.Record, expr, ls)))
		}
	}
	g.Group = promrules.NewGroup(promrules.GroupOptions{
		Name: spec.Name, File: spec.File, Interval: interval, QueryOffset: (*time.Duration)(spec.QueryOffset), Limit: spec.Limit, Rules: all,
		Opts: &promrules.ManagerOptions{
			ExternalURL: l.externalURL, QueryFunc: g.query, NotifyFunc: promrules.SendAlerts(l.notifier, l.externalURL.String()), AppendableV2: g,
			Logger: l.slog, Metrics: l.groupMetrics, ResendDelay: resendDelay,
		},
	})
	l.groups = append(l.groups, g)
}

func (l *loader) addAlert(g *group, groupName string, spec rulefmt.Rule, expr parser.Expr, ls labels.Labels) promrules.Rule {
	rule := promrules.NewAlertingRule(
		spec.Alert, expr, time.Duration(spec.For), time.Duration(spec.KeepFiringFor), ls, labels.FromMap(spec.Annotations),
		labels.FromMap(l.config.ExternalLabels), l.externalURL.String(), true, l.slog.With("alert", spec.Alert),
	)
	if key := ruleKey(promrules.NewRuleDetail(rule)); g.alerts[key] == nil {
		id := fmt.Sprint("alert ", groupName, spec.Alert, ls)
		l.seen[id]++
		g.alerts[key] = &alerter{AlertingRule: rule, group: g, signature: signature.Of(fmt.Sprint(id, l.seen[id]))}
	}
	return rule
}

func (l *loader) addRecorder(g *group, rule *promrules.RecordingRule) promrules.Rule {
	id := identity(rule, g.grid)
	if l.seen[id]++; l.seen[id] > 1 {
		return rule // its twin records the very same samples
	}
	r := &recorder{
		RecordingRule: rule, group: g, grid: g.grid, expr: rule.Query().String(), signature: signature.Of(id), place: len(l.recorders),
		inputs: inputsOf(l.probe, rule.Query()), output: outputOf(rule, l.gate.Policy()), singly: dependsOnRange(rule.Query()),
		progress: progress{pieceSteps: firstPieceSteps},
	}
	g.recorders[ruleKey(promrules.NewRuleDetail(rule))], l.recorders = r, append(l.recorders, r)
	return rule
}

// retryFailures outdates a rule's failed steps if a limit has changed.
func (m *Manager) retryFailures(r *recorder) {
	limits := m.config.Limits
	bounds := xxhash.Sum64String(fmt.Sprint(r.group.Limit(), m.config.Query, limits.MaxSeries, limits.MaxSeriesBy, m.gate.Policy().Limits, m.gate.Policy().Fingerprint()))
	if r.Bounds != bounds {
		r.Bounds = bounds
		r.outdate(r.Failed)
	}
}
