package rules

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

const (
	alertsMetric, forStateMetric, stateLabel = "ALERTS", "ALERTS_FOR_STATE", "alertstate"
	// outageTolerance is how long after its last evaluation a pending alert is still restored, as in Prometheus.
	// One that was firing is restored for firingTolerance.
	outageTolerance, firingTolerance = time.Hour, 24 * time.Hour
)

// alerter is an alerting rule.
type alerter struct {
	*promrules.AlertingRule
	group *group
	// signature stays when its expression changes, as its alerts do.
	signature signature.Signature
	// written are the series that it stored at the step writtenAt.
	written   map[uint64]labels.Labels
	writtenAt int64
	// unmatched are restored alerts whose labels only an evaluation can make, by the hash of those.
	unmatched map[uint64]*promrules.Alert
}

// recordAlerts stores ALERTS and ALERTS_FOR_STATE, with stale markers for those that have ended.
func (m *Manager) recordAlerts(ctx context.Context, a *alerter, step int64, results []series) error {
	app, written := m.store.AppenderV2(ctx), map[uint64]labels.Labels{}
	var failure error
	add := func(ls labels.Labels, p point) {
		_, err := app.Append(0, ls, int64(a.signature), step, p.f, nil, nil, storage.AppendV2Options{})
		if err != nil {
			failure = err
			m.gate.CountRejected(string(validate.ReasonOf(err)), 1)
		}
	}
	for _, s := range results {
		switch stored, err := m.gate.Identify(s.labels); {
		case err != nil:
			failure = err
			m.gate.CountRejected(string(validate.ReasonOf(err)), 1)
		case stored.Dropped:
			m.gate.CountDropped(1)
		default:
			written[stored.Labels.Hash()] = stored.Labels
			add(stored.Labels, s.points[0])
		}
	}
	for hash, ls := range a.written {
		if _, still := written[hash]; !still {
			add(ls, staleAt(step))
		}
	}
	if err := app.Commit(); err != nil {
		return err
	}
	a.written, a.writtenAt = written, step
	return failure
}

// restore gives a group's alerts the state that they last stored. It reports
// whether any were active before a downtime, in which senders could not deliver.
func (g *group) restore(ctx context.Context) (afterDowntime bool) {
	if g.restored {
		return false
	}
	for _, a := range g.alerts {
		if err := a.restore(ctx); err != nil && ctx.Err() == nil {
			g.manager.warn("Could not restore the state of an alert", "alert", a.Name(), "err", err)
		}
		afterDowntime = afterDowntime || len(a.written) > 0 && a.writtenAt < g.grid.prior(g.dueStep())
	}
	g.restored = ctx.Err() == nil
	return afterDowntime
}

func (a *alerter) restore(ctx context.Context) error {
	alerts, err := a.readState(ctx)
	if err != nil || len(alerts) == 0 {
		return err
	}
	var vector promql.Vector
	for _, alert := range alerts {
		vector = append(vector, promql.Sample{Metric: alert.Labels, T: a.writtenAt})
	}
	err = a.rehearse(ctx, vector, time.UnixMilli(a.writtenAt))
	if errors.Is(err, promrules.ErrDuplicateAlertLabelSet) {
		err = nil
	}
	a.unmatched = alerts
	a.ForEachActiveAlert(func(alert *promrules.Alert) {
		alert.State = promrules.StatePending // if it is none of them, it goes without a word
		a.match(alert)
	})
	return err
}

// match gives an alert its restored state, if it has one.
func (a *alerter) match(alert *promrules.Alert) {
	if was := a.unmatched[alert.Labels.Hash()]; was != nil {
		alert.State, alert.ActiveAt, alert.FiredAt = was.State, was.ActiveAt, was.FiredAt
		delete(a.unmatched, alert.Labels.Hash())
	}
}

// readState returns the alerts of the rule's last evaluation, by the hash of their labels.
func (a *alerter) readState(ctx context.Context) (map[uint64]*promrules.Alert, error) {
	g := a.group
	now := g.dueStep()
	latest, err := a.latestSamples(ctx, timespan.Of(now-(firingTolerance+g.Interval()).Milliseconds(), g.manager.now().UnixMilli()))
	if err != nil {
		return nil, err
	}
	alerts, firing := map[uint64]*promrules.Alert{}, map[uint64]bool{}
	a.written = map[uint64]labels.Labels{}
	for _, s := range latest {
		if s.samples[0].t < a.writtenAt || s.samples[0].isStale() {
			continue
		}
		a.written[s.labels.Hash()] = s.labels
		own := labels.NewBuilder(s.labels).Del(model.MetricNameLabel, stateLabel).Labels()
		if s.labels.Get(model.MetricNameLabel) == forStateMetric {
			alerts[own.Hash()] = &promrules.Alert{Labels: own, State: promrules.StatePending, ActiveAt: time.Unix(int64(s.samples[0].f), 0)}
		} else if s.labels.Get(stateLabel) == promrules.StateFiring.String() {
			firing[own.Hash()] = true
		}
	}
	down := time.Duration(max(now-g.grid.next(a.writtenAt), 0)) * time.Millisecond
	for hash, alert := range alerts {
		switch {
		case firing[hash]:
			alert.State, alert.FiredAt = promrules.StateFiring, alert.ActiveAt.Add(a.HoldDuration())
		case down > outageTolerance:
			delete(alerts, hash)
		default:
			alert.ActiveAt = alert.ActiveAt.Add(down) // time that nobody watched does not count
		}
	}
	return alerts, nil
}

// latestSamples returns the rule's own last sample of each series, and sets writtenAt to the last of all.
func (a *alerter) latestSamples(ctx context.Context, times timespan.Span) (latest []storedSeries, _ error) {
	byName := labels.MustNewMatcher(labels.MatchEqual, model.AlertNameLabel, a.Name())
	for _, metric := range []string{alertsMetric, forStateMetric} {
		err := eachStored(ctx, a.group.manager.store, append(named(metric), byName), times, func(s storedSeries) {
			for i := len(s.samples) - 1; i >= 0; i-- {
				if last := s.samples[i]; last.start == int64(a.signature) {
					latest, a.writtenAt = append(latest, storedSeries{s.labels, []sample{last}}), max(a.writtenAt, last.t)
					return
				}
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return latest, nil
}

// matchRest gives their state to the restored alerts whose labels come from those of a real result.
func (a *alerter) matchRest(ctx context.Context, results promql.Vector, at time.Time) {
	if len(a.unmatched) > 0 && a.rehearse(ctx, results, at) == nil {
		a.ForEachActiveAlert(a.match)
		a.unmatched = nil
	}
}

// rehearse evaluates the rule on given results, and neither stores nor sends
// anything. Prometheus's rule has no other way to take alerts.
func (a *alerter) rehearse(ctx context.Context, results promql.Vector, at time.Time) error {
	m, offset := a.group.manager, a.group.QueryOffset()
	_, err := a.Eval(ctx, offset, at.Add(offset), func(ctx context.Context, expr string, at time.Time) (promql.Vector, error) {
		if expr != a.Query().String() { // a template's
			return promrules.EngineQueryFunc(m.engine, m.store)(ctx, expr, at)
		}
		return results, nil
	}, m.externalURL, 0)
	return err
}
