package admission

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

func describe(s Series, err error) string {
	switch {
	case err != nil:
		return string(validate.ReasonOf(err))
	case s.Dropped:
		return "dropped"
	}
	return strings.TrimSpace(s.Labels.String() + " " + s.Replica)
}

func manyLabels(count int) string {
	var all []string
	for i := range count {
		all = append(all, fmt.Sprintf(`x%d="1"`, i))
	}
	return strings.Join(all, ",")
}

func TestIdentify(t *testing.T) {
	const dropX = "[{action: labeldrop, regex: 'x.*'}]"
	for _, c := range []struct{ name, rules, sent, want string }{
		{"the replica label goes", "", `m{__replica__="a",job="j"}`, `{__name__="m", job="j"} a`},
		{"and is not counted", "", `m{__replica__="a",` + manyLabels(11) + `}`, " a"},
		{"limits hold", "", `m{` + manyLabels(12) + `}`, "label_limit"},
		{"after relabelling", dropX, `m{` + manyLabels(40) + `}`, `{__name__="m"}`},
		{"but not without bound", dropX, `m{` + manyLabels(48) + `}`, "label_limit"},
		{"a rule may exceed them", "[{action: labelmap, regex: 'x(.*)', replacement: 'y$1'}]", `m{` + manyLabels(6) + `}`, "label_limit"},
		{"a rule may mend a value", dropX, `m{x="caf\xe9"}`, `{__name__="m"}`},
		{"or leave it", dropX, `m{y="caf\xe9"}`, "invalid_labels"},
		{"a rule may give the name", "[{source_labels: [n], target_label: __name__}]", `{n="m"}`, `{__name__="m", n="m"}`},
		{"but not take it", "[{action: labelkeep, regex: job}]", `m{job="j"}`, "invalid_labels"},
		{"no label left", "[{action: labelkeep, regex: job}]", `m`, "dropped"},
		{"rules see the replica", "[{action: drop, source_labels: [__replica__], regex: b}]", `m{__replica__="b"}`, "dropped"},
		{"may set it", "[{source_labels: [pod], target_label: __replica__}, {action: labeldrop, regex: pod}]", `m{pod="0"}`, `{__name__="m"} 0`},
		{"and cannot lose it", "[{action: labelkeep, regex: __name__}]", `m{__replica__="a"}`, `{__name__="m"} a`},
	} {
		policy := policyOf(t, "__replica__", c.rules)
		gate := newNode(t, policy)
		sent := parseLabels(t, c.sent)
		got := describe(policy.Identify(sent))
		require.True(t, strings.HasSuffix(got, c.want), "%s: %s", c.name, got)
		for range 2 {
			require.Equal(t, got, describe(gate.Identify(sent)), c.name)
		}
	}
	policy := policyOf(t, "__replica__", "")
	require.Equal(t, "invalid_labels", describe(policy.Identify(labels.FromStrings("__name__", "m", "__replica__", "a", "__replica__", "b"))))
}

func TestStoredSeriesAreNotRelabelledAgain(t *testing.T) {
	policy := policyOf(t, "__replica__", `[{action: keep, source_labels: [env], regex: prod}, {action: labeldrop, regex: env},
  {source_labels: [job], target_label: job, replacement: eu-$1}, {action: drop, source_labels: [__name__], regex: junk}]`)
	once, err := policy.Identify(parseLabels(t, `m{env="prod",job="j"}`))
	require.NoError(t, err)
	stored := policy.ForStoredSeries()
	require.Equal(t, `{__name__="m", job="eu-j"}`, describe(stored.Identify(once.Labels)))
	require.Equal(t, "dropped", describe(stored.Identify(parseLabels(t, "junk"))))
	require.Len(t, policy.Relabel, 4)
}

func TestPolicyTravelsAsJSON(t *testing.T) {
	fingerprints := map[string]bool{}
	for _, rules := range []string{
		"", tenRules, "[{action: dropequal, source_labels: [a], target_label: b}]", "[{source_labels: [a], regex: '', target_label: b, replacement: none}]",
		"[{source_labels: [a, b], separator: '', target_label: c}]", "[{target_label: a, replacement: ''}]",
	} {
		policy, received := policyOf(t, "__replica__", rules), Policy{}
		text, err := json.Marshal(policy)
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(text, &received))
		require.Equal(t, policy.Fingerprint(), received.Fingerprint())
		require.Equal(t, []any{policy.Limits, policy.HA}, []any{received.Limits, received.HA})
		for _, sent := range []string{`m`, `m{a="1",b="1"}`, `m{a="1",b="2",instance="h:1",pod="p-1"}`} {
			require.Equal(t, describe(policy.Identify(parseLabels(t, sent))), describe(received.Identify(parseLabels(t, sent))), rules)
		}
		require.NotContains(t, fingerprints, policy.Fingerprint())
		fingerprints[policy.Fingerprint()] = true
	}
}
