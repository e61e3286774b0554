package rules

import (
	"os"
	"path/filepath"
	"testing"

	promrules "github.com/prometheus/prometheus/rules"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestRealRulesLoadAndFill(t *testing.T) {
	n := newNode(t, 60, "")
	for _, set := range []string{"kube-prometheus", "sloth"} {
		files, err := filepath.Glob(filepath.Join(realdata.Path(t, "rules", set), "*.yml"))
		require.NoError(t, err)
		for _, file := range files {
			require.NoError(t, os.Symlink(file, filepath.Join(n.dir, "rules-"+filepath.Base(file))))
		}
	}
	good, bad := steady(`http_request_duration_seconds_count{job="myservice", code="200"}`, 0, 59, 0, 0), steady(`http_request_duration_seconds_count{job="myservice", code="500"}`, 0, 59, 0, 0)
	for i := range good.points {
		good.points[i].f, bad.points[i].f = float64(180*i), float64(60*i)
	}
	n.send(good, bad)
	n.reload("")
	n.settle()
	count := 0
	for _, g := range n.RuleGroups() {
		for _, rule := range g.Rules() {
			count++
			require.Equal(t, promrules.HealthGood, rule.Health(), "%s: %v", rule.Name(), rule.LastError())
		}
	}
	require.Equal(t, 285, count)
	require.Len(t, n.recorders, 140)
	for _, r := range n.recorders {
		require.Empty(t, r.cycle, "%s would be filled step by step", r.Name())
		require.Empty(t, r.Failure, r.Name())
		require.Empty(t, r.Yielded, r.Name())
	}
	// A quarter of the requests fail, of the thousandth that may, through a chain of four rules.
	require.Equal(t, "0-0: none, 1-59: -249", n.runs(`round(sum(slo:period_error_budget_remaining:ratio{sloth_service="myservice"}))`, 0, 59))
}
