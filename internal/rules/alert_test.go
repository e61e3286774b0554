package rules

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

type notice struct {
	Labels, Annotations map[string]string
	StartsAt, EndsAt    time.Time
	GeneratorURL        string
}

// newAlertmanager returns the settings that send alerts to a mock, and what it gets.
func newAlertmanager(t *testing.T) (settings string, next func() notice) {
	notices := make(chan notice, 1000)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var batch []notice
		if json.NewDecoder(r.Body).Decode(&batch) == nil {
			for _, n := range batch {
				notices <- n
			}
		}
	}))
	t.Cleanup(server.Close)
	return fmt.Sprintf("alerting: {alertmanagers: [{static_configs: [{targets: [%q]}]}]}\n", server.Listener.Addr()), func() notice {
		select {
		case n := <-notices:
			return n
		case <-time.After(time.Minute):
			require.Fail(t, "no alert came")
			return notice{}
		}
	}
}

const highAlert = `
groups:
- name: g
  labels: {team: ops}
  rules:
  - alert: High
    expr: x > 1
    for: 3m
    labels: {i: 'host-{{ $labels.i }}'}
    annotations: {summary: '{{ $value }} in {{ $externalLabels.region }}'}
`

func (n *node) states() (states string) {
	for _, rule := range n.AlertingRules() {
		for _, a := range rule.ActiveAlerts() {
			states += a.State.String()
		}
	}
	return states
}

func TestAlertIsSentOnlyForThePresent(t *testing.T) {
	settings, next := newAlertmanager(t)
	n := newNode(t, 100, settings+"external_labels: {region: eu, dexor_replica: a}\nweb: {external_url: 'https://example.com/dexor/'}")
	n.send(steady(`x{i="past"}`, 0, 50, 0, 9), steady(`x{i="a"}`, 0, 103, 0, 2), steady(`x{i="a"}`, 104, 110, 0, 0))
	n.reload(highAlert)
	n.settle()
	require.Equal(t, "pending", n.states())
	n.pass(3)
	got := next()
	require.Equal(t, map[string]string{"alertname": "High", "i": "host-a", "team": "ops", "region": "eu"}, got.Labels)
	require.Equal(t, "2 in eu", got.Annotations["summary"])
	require.True(t, strings.HasPrefix(got.GeneratorURL, "https://example.com/dexor/graph?g0.expr=x+%3E+1"), got.GeneratorURL)
	require.True(t, got.EndsAt.After(n.time()))
	n.pass(2)
	require.True(t, next().EndsAt.Equal(n.time()), "it is resolved")
	require.Equal(t, `0-98: none, 99-101: {alertstate="pending"} 1, 102-103: {alertstate="firing"} 1, 104-105: none`, n.runs("sum by (alertstate) (ALERTS)", 0, 105))
}

func TestAlertsKeepTheirStateThroughRestartsAndReloads(t *testing.T) {
	for name, rules := range map[string]string{"plain": strings.Replace(highAlert, "{i: ", "{host: ", 1), "label made of itself": highAlert} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, 100, "")
			n.send(steady(`x{i="a"}`, 0, 400, 0, 2), steady(`ALERTS_FOR_STATE{alertname="High", sender="other"}`, 0, 400, 0, 1))
			n.reload(rules)
			n.live()
			n.pass(1)
			n.crash(10)
			n.live()
			require.Equal(t, "pending", n.states(), "the downtime does not count")
			n.reload(strings.Replace(rules, "x > 1", "x > 1.5", 1))
			n.pass(1)
			require.Equal(t, "firing", n.states())
			for _, down := range []int64{0, 2, 200} {
				n.crash(down)
				require.Equal(t, down > 1, n.groups[0].restore(t.Context()), "it waits for the senders' backlog")
				n.live()
				require.Equal(t, "firing", n.states())
				require.Equal(t, `{alertstate="firing"} 1`, n.at((n.clock.Load()-origin)/minute, "count by (alertstate) (ALERTS)"))
			}
			n.reload("")
			require.Empty(t, n.at((n.clock.Load()-origin)/minute, "ALERTS"))
		})
	}
}

func TestAlertThatEndedDuringADowntimeIsResolved(t *testing.T) {
	settings, next := newAlertmanager(t)
	n := newNode(t, 100, settings)
	n.send(steady("x", 0, 103, 0, 2))
	n.reload("groups: [{name: g, rules: [{alert: High, expr: x > 1}]}]")
	n.live()
	require.True(t, next().EndsAt.After(n.time()))
	n.crash(20)
	n.live()
	require.True(t, next().EndsAt.Equal(n.time()))
	require.Empty(t, n.states())
}

func TestTrialAgreesWithTheAlertItself(t *testing.T) {
	for seed := range *seeds {
		rng := rand.New(rand.NewPCG(seed, 3))
		n, x := newNode(t, 1, ""), steady("x", 0, 80, 0, 0)
		for i := 10; i < len(x.points); i++ {
			x.points[i].f = float64(rng.IntN(3))
		}
		n.send(x)
		hold, keep := time.Duration(rng.IntN(3))*time.Minute, time.Duration(rng.IntN(3))*time.Minute
		n.reload(fmt.Sprintf("groups: [{name: g, rules: [{alert: A, expr: x > 0, for: %s, keep_firing_for: %s}]}]", hold, keep))
		n.pass(80)
		verdict, err := n.Try(t.Context(), n.engine, Trial{Expr: "x > 0", Interval: time.Minute, For: hold, KeepFiringFor: keep, Times: minutes(0, 80)})
		require.NoError(t, err)
		require.NotZero(t, verdict.Count)
		for m := range int64(80) {
			fires := verdict.Times.Covers(timespan.Of(origin+m*minute, origin+m*minute+1))
			require.Equal(t, n.at(m, `ALERTS{alertstate="firing"}`) != "", fires, "seed %d, minute %d", seed, m)
		}
	}
}

func TestTrialIsBounded(t *testing.T) {
	n := newNode(t, 0, "")
	trial := Trial{Expr: "vector(time()) % 120 == 0", Interval: time.Minute, Times: minutes(0, 6*maxFirings-1)}
	verdict, err := n.Try(t.Context(), n.engine, trial)
	require.NoError(t, err)
	require.Equal(t, 3*maxFirings, verdict.Count)
	require.Len(t, verdict.Firings, maxFirings)
	require.Equal(t, minutes(6*maxFirings-2, 6*maxFirings-1), verdict.Firings[0].Times)
	trial.Times = minutes(0, maxTrialSteps)
	_, err = n.Try(t.Context(), n.engine, trial)
	require.ErrorContains(t, err, "choose a shorter time")
}
