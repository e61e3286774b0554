package web

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRulesInTheAPIAndOnTheirPages(t *testing.T) {
	file := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(file, []byte(`
groups:
- {name: a, rules: [{record: two, expr: vector(2)}, {record: reads, expr: two + some_input}]}
- {name: b, rules: [{alert: Always, expr: vector(1), labels: {note: <b>}}]}
`), 0o600))
	f := newFixture(t, fmt.Sprintf("rule_files: [%q]\nweb: {enable_admin_api: true}", file))
	t.Cleanup(f.handler.rules.Close)
	require.Eventually(t, func() bool {
		return strings.Contains(f.data("GET", "alerts", ""), `"firing"`) && !strings.Contains(f.data("GET", "rules", ""), `"unknown"`)
	}, time.Minute, 10*time.Millisecond)
	require.NotContains(t, f.data("GET", "rules", "type=record"), "Always")
	require.Contains(t, f.data("GET", "rules", "group_limit=1"), "groupNextToken")
	require.NotContains(t, f.data("GET", "status/buildinfo", ""), "features")
	require.NotZero(t, f.handler.pages.usage.Of("some_input"))

	for path, want := range map[string]string{
		"/rules":                         `note=&#34;&lt;b&gt;&#34;}</code> <span class="soft">firing`,
		"/trial?query=vector(1)&for=5m":  "It would have fired once",
		"/trial?query=vector(1)>2":       "It would not have fired",
		"/trial?query=up&range=one+week": "is not a duration",
	} {
		_, page := f.call("GET", path, "")
		require.Contains(t, page, want)
	}

	const route = "admin/rules/recompute"
	require.Contains(t, f.data("POST", route, "rule_name[]=two&start=0&dry_run=true"), `"dependent":true`)
	for form, want := range map[string]string{
		"start=0": "choose the rules", "rule_name[]=two": "choose the time", "rule_name[]=Always&start=0": "is no recording rule",
		"rule_name[]=two&start=0&dryrun=true": "unknown parameter", "rule_name[]=two&start=0&dry_run=": "true or false",
	} {
		status, text := f.call("POST", "/api/v1/"+route, form)
		require.Equal(t, http.StatusBadRequest, status)
		require.Contains(t, text, want)
	}
	status, _ := newFixture(t, "").call("POST", "/api/v1/"+route, "")
	require.Equal(t, http.StatusForbidden, status)
}
