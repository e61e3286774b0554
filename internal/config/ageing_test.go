package config

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

func loadAgeing(t *testing.T, rules ...string) (*Config, error) {
	t.Helper()
	text := "ageing:\n"
	for _, rule := range rules {
		text += "  - " + rule + "\n"
	}
	path := filepath.Join(t.TempDir(), "config.yml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path, nil)
}

func TestAgeingRules(t *testing.T) {
	c, err := loadAgeing(t, `{match: '{job="billing"}', exact: true}`, `{after: 30d, precision: 0.1%}`, `{match: '{job="node"}', after: 1y, resolution: 5m}`)
	require.NoError(t, err)
	require.Empty(t, c.Warnings())
	rules := c.StoreSettings().Retention.Ageing
	require.True(t, rules[0].Exact)
	require.Equal(t, retention.AgeingRule{After: 30 * 24 * time.Hour, Precision: 0.001}, rules[1])
	require.Equal(t, 5*time.Minute, rules[2].Resolution)
	require.Len(t, rules[2].Matchers, 1)
}

func TestBadAgeingRulesAreNamed(t *testing.T) {
	for rule, want := range map[string]string{
		`{after: 30d, precision: 0.01}`:                  `ageing[0].precision: "0.01" is not a percentage`,
		`{after: 30d, precision: 100%}`:                  "is not a percentage from",
		`{after: 30d, precision: 0%}`:                    "is not a percentage from",
		`{after: 30d, resolution: 2d}`:                   "ageing[0].resolution: 2d is not from 1s to 1d",
		`{precision: 1%}`:                                "line 2: ageing[0]: needs after",
		`{after: 30d}`:                                   "needs a precision",
		`{exact: true}`:                                  "needs a match",
		`{match: '{a="b"}', exact: true, precision: 1%}`: "takes no after, precision or resolution",
	} {
		_, err := loadAgeing(t, rule)
		require.ErrorContains(t, err, want)
	}
}

func TestLikelySlipsInAgeingRulesAreWarnedOf(t *testing.T) {
	for want, rules := range map[string][]string{
		"means minutes":          {`{after: 6m, precision: 1%}`},
		"overruled by ageing[0]": {`{after: 30d, precision: 1%}`, `{after: 1y, precision: 5%}`},
		"put it before":          {`{after: 30d, precision: 1%}`, `{match: '{job="billing"}', exact: true}`},
	} {
		c, err := loadAgeing(t, rules...)
		require.NoError(t, err)
		require.Len(t, c.Warnings(), 1)
		require.Contains(t, c.Warnings()[0], want)
	}
}
