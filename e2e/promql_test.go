//go:build e2e

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/api"
	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/common/model"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func apiOf(t require.TestingT, url string) v1.API {
	c, err := api.NewClient(api.Config{Address: url, Client: client.HTTP})
	require.NoError(t, err)
	return v1.NewAPI(c)
}

// question is an instant query at End if it has no Step, and else a range query.
type question struct {
	expr string
	v1.Range
}

func now(expr string) question { return question{expr, v1.Range{End: time.Now()}} }

// ask returns the series of the answer as sorted JSON, which keeps every digit.
func (q question) ask(t require.TestingT, url string) (series []string) {
	var value model.Value
	var err error
	if q.Step == 0 {
		value, _, _, err = apiOf(t, url).Query(context.Background(), q.expr, q.End)
	} else {
		value, _, _, err = apiOf(t, url).QueryRange(context.Background(), q.expr, q.Range)
	}
	require.NoError(t, err, q.expr)
	text, err := json.Marshal(value)
	require.NoError(t, err)
	var parts []json.RawMessage
	require.NoError(t, json.Unmarshal(text, &parts))
	for _, part := range parts {
		series = append(series, string(part))
	}
	slices.Sort(series)
	return series
}

func (q question) requireSameAnswer(t *testing.T, wantURL, gotURL string) {
	t.Helper()
	want, got := q.ask(t, wantURL), q.ask(t, gotURL)
	require.NotEmpty(t, want, q.expr)
	for i := range min(len(want), len(got)) {
		require.Equal(t, want[i], got[i], q.expr)
	}
	require.Equal(t, len(want), len(got), q.expr)
}

func awaitAnswer(t *testing.T, url, expr string) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) { require.NotEmpty(c, now(expr).ask(c, url), expr) })
}

// awaitScrapes waits until a server has had some more scrapes of every target.
func awaitScrapes(t *testing.T, url string) {
	t.Helper()
	awaitAnswer(t, url, "up")
	awaitAnswer(t, url, fmt.Sprintf("min(timestamp(up)) > %d", time.Now().Unix()+3))
}

func spanOf(series []realdata.Series, steps int64) v1.Range {
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	for _, s := range series {
		first, last = min(first, s.Times[0]), max(last, s.Times[len(s.Times)-1])
	}
	return v1.Range{Start: time.Unix(first/1000, 0), End: time.Unix(last/1000, 0), Step: time.Duration((last-first)/steps/1000+1) * time.Second}
}

func seriesOf(t *testing.T, url string, span v1.Range, matches ...string) (names []string) {
	t.Helper()
	sets, _, _, err := apiOf(t, url).Series(t.Context(), matches, span.Start, span.End)
	require.NoError(t, err)
	for _, set := range sets {
		names = append(names, set.String())
	}
	slices.Sort(names)
	return names
}
