package web

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

const (
	dayMillis = 86_400_000
	someDay   = 19_000 * dayMillis
)

func (f *fixture) cost(pairs ...string) (figures ui.CostFigures) {
	f.tb.Helper()
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	require.NoError(f.tb, json.Unmarshal([]byte(f.data(get, "cost", form.Encode())), &figures))
	return figures
}

// forgetCosts drops reports that are kept because a busy machine made them slow.
func (f *fixture) forgetCosts() { f.handler.pages.costs = cost.Desk{} }

func (f *fixture) blockFileBytes() (sum int64) {
	paths, err := filepath.Glob(filepath.Join(f.store.Dir(), "*.block"))
	require.NoError(f.tb, err)
	for _, path := range paths {
		info, err := os.Stat(path)
		require.NoError(f.tb, err)
		sum += info.Size()
	}
	return sum
}

// hourly returns a series with a sample each hour of some days.
func hourly(ls labels.Labels, fromDay, toDay int, value func() float64) prompb.TimeSeries {
	s := prompb.TimeSeries{Labels: prompb.FromLabels(ls, nil)}
	for hour := 24 * fromDay; hour < 24*toDay; hour++ {
		s.Samples = append(s.Samples, prompb.Sample{Timestamp: someDay + 3_600_000*int64(hour), Value: value()})
	}
	return s
}

// The model is a plain list of series. The store has them in blocks that overlap, and in its head.
func TestCostAgreesWithAModel(t *testing.T) {
	f, random := newFixture(t, ""), rand.New(rand.NewPCG(3, 4))
	stored := map[string]labels.Labels{}
	for round := range 4 {
		var request prompb.WriteRequest
		for range 700 {
			ls := labels.FromStrings("__name__", fmt.Sprint("m", random.IntN(9)), "job", fmt.Sprint("j", random.IntN(4)), "pod", fmt.Sprint(random.IntN(40)))
			if random.IntN(3) == 0 {
				ls = labels.NewBuilder(ls).Del("job").Set("Zone", "a").Labels()
			}
			from := random.IntN(60)
			request.Timeseries = append(request.Timeseries, hourly(ls, from, from+1, random.Float64))
			stored[ls.String()] = ls
		}
		require.Equal(t, 204, f.write(&request))
		if round < 3 {
			require.NoError(t, f.store.Flush(t.Context()))
		}
	}
	check := func() {
		f.forgetCosts()
		for _, by := range []string{"__name__", "job", "pod", "absent"} {
			for match, meets := range map[string]func(labels.Labels) bool{
				``:                       func(labels.Labels) bool { return true },
				`m1{job=""}`:             func(ls labels.Labels) bool { return ls.Get("__name__") == "m1" && !ls.Has("job") },
				`{job!="j1",pod=~"1.*"}`: func(ls labels.Labels) bool { return ls.Get("job") != "j1" && strings.HasPrefix(ls.Get("pod"), "1") },
			} {
				want, got, pods := map[string]int64{}, map[string]int64{}, map[string]bool{}
				for _, ls := range stored {
					if meets(ls) {
						want[ls.Get(by)]++
						pods[ls.Get("pod")] = true
					}
				}
				figures := f.cost("by", by, "match", match, "limit", "100")
				var bytes int64
				for _, row := range figures.Rows {
					got[row.Value] = row.Series
					bytes += row.Bytes
				}
				require.Equal(t, want, got, "%s by %s", match, by)
				require.Equal(t, figures.Total.Bytes, bytes)
				require.Equal(t, "pod", figures.Labels[0].Name)
				require.Len(t, pods, int(figures.Labels[0].Values))
				if match == "" {
					require.InDelta(t, f.blockFileBytes(), bytes+figures.HiddenBytes, 1)
				}
			}
		}
	}
	check()
	whole := f.cost("by", "job", "limit", "2")
	require.Equal(t, f.blockFileBytes(), whole.Rows[0].Bytes+whole.Rows[1].Bytes+whole.Others.Bytes)
	require.InDelta(t, whole.Rows[0].Bytes, f.cost("match", whole.Rows[0].Selector).Total.Bytes, 1)
	middle := time.UnixMilli(someDay + 20*dayMillis).UTC()
	before, after := f.cost("end", middle.AddDate(0, 0, -1).Format(time.DateOnly)), f.cost("start", middle.Format(time.DateOnly))
	require.InDelta(t, whole.Total.Bytes, before.Total.Bytes+after.Total.Bytes, 1)

	require.NoError(t, f.store.Delete(t.Context(), math.MinInt64, math.MaxInt64, labels.MustNewMatcher(labels.MatchEqual, "job", "j2")))
	for key, ls := range stored {
		if ls.Get("job") == "j2" {
			delete(stored, key)
		}
	}
	check()
	require.Positive(t, f.cost().HiddenBytes)
	require.NoError(t, f.store.Compact(t.Context()))
	check()
	require.Zero(t, f.cost().HiddenBytes)
}

func TestCostShowsGrowthAndChurn(t *testing.T) {
	f, random := newFixture(t, ""), rand.New(rand.NewPCG(5, 6))
	var request prompb.WriteRequest
	for day := range 10 {
		request.Timeseries = append(request.Timeseries,
			hourly(labels.FromStrings("__name__", "steady", "disk", fmt.Sprint(day)), 0, 10, random.Float64),
			hourly(labels.FromStrings("__name__", "churning", "pod", fmt.Sprint(day)), day, day+1, random.Float64),
			hourly(labels.FromStrings("__name__", "late", "disk", fmt.Sprint(day)), 6, 10, random.Float64))
	}
	require.Equal(t, 204, f.write(&request))
	require.NoError(t, f.store.Flush(t.Context()))
	figures := f.cost()
	steady, late, churning := figures.Rows[0], figures.Rows[1], figures.Rows[2]
	require.Equal(t, []string{"steady", "late", "churning"}, []string{steady.Value, late.Value, churning.Value})
	require.InEpsilon(t, steady.Bytes/10, steady.BytesPerDay, 0.01)
	require.InEpsilon(t, steady.Bytes/2, steady.LaterBytes, 0.01)
	require.InDelta(t, late.Bytes, late.LaterBytes, 1)
	require.Equal(t, []int64{0, 0, 10, 0, 9, 9}, []int64{steady.NewSeries, steady.EndedSeries, late.NewSeries, late.EndedSeries, churning.NewSeries, churning.EndedSeries})
	require.Equal(t, []cost.Label{{Name: "disk", Values: 10}, {Name: "pod", Values: 10, NewValues: 9}, {Name: "__name__", Values: 3, NewValues: 1}}, figures.Labels)
	require.Equal(t, "late", f.cost("sort", "growth").Rows[0].Value)
	require.Equal(t, int64(10+10+2), f.cost("range", "47h").Total.Series)
	require.Nil(t, f.cost("end", "2001-01-01").Start)

	require.JSONEq(t, fmt.Sprintf(`{"start":%d,"end":%d}`, (someDay+3*dayMillis)/1000, (someDay+4*dayMillis)/1000-3600),
		f.data(get, "lifetime", url.Values{"query": {`rate(churning{pod="3"}[5m]) or missing`}}.Encode()))
}

func TestCostRefusesBadParameters(t *testing.T) {
	f := newFixture(t, "")
	for form, want := range map[string]string{
		"start=yesterday": "start must be", "end=1700000000000": "end must be", "start=2&end=1": "start is after end", "range=soon": "range must be",
		"limit=0": "limit must be", "sort=name": "sort must be", "match=%7B": "match must be", "unread=0s": "unread must be",
	} {
		for _, path := range []string{"/cost?", "/api/v1/cost?"} {
			status, text := f.call(get, path+form, "")
			require.Equal(t, 400, status, form)
			require.Contains(t, text, want)
		}
	}
}

func TestEveryWayOfReadingCounts(t *testing.T) {
	dir := t.TempDir()
	f := newFixtureIn(t, dir, "")
	var request prompb.WriteRequest
	for _, name := range []string{"instant", "ranged", "listed", "by_pattern", "by_job", "remote", "only_looked_up"} {
		request.Timeseries = append(request.Timeseries, series(3, name, "job", name))
	}
	require.Equal(t, 204, f.write(&request))
	for _, expr := range []string{"instant + instant", "instant", `{__name__=~"listed|other"}`, `{__name__=~"by_p.+"}`, `count({job="by_job"})`} {
		f.data(post, "query", url.Values{"query": {expr}, "time": {"1030"}}.Encode())
	}
	f.data(post, "query_range", "query=sum(rate(ranged[1m]))&start=1000&end=1030&step=15")
	f.data(get, "series", "match[]=only_looked_up")
	_, err := client.Read(t.Context(), f.URL, prompb.ReadRequest_STREAMED_XOR_CHUNKS, 0, 2*firstSample, labels.MustNewMatcher(labels.MatchEqual, "__name__", "remote"))
	require.NoError(t, err)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	f.handler.Watch(stopped)
	f.stop()

	f = newFixtureIn(t, dir, "")
	figures, queries := f.cost(), map[string]int64{}
	for _, row := range figures.Rows {
		queries[row.Value] = row.Queries
	}
	require.Equal(t, map[string]int64{"instant": 2, "ranged": 1, "listed": 1, "by_pattern": 1, "by_job": 1, "remote": 1, "only_looked_up": 0}, queries)
	require.Len(t, figures.Unread.Rows, 1)
	require.Equal(t, "only_looked_up", figures.Unread.Rows[0].Value)
	time.Sleep(2 * time.Millisecond)
	require.Equal(t, int64(7), f.cost("unread", "1ms").Unread.Metrics)
	f.stop()

	require.NoError(t, os.WriteFile(filepath.Join(dir, usage.FileName), []byte("damaged"), 0o600))
	require.Equal(t, int64(7), newFixtureIn(t, dir, "").cost().Unread.Metrics)
}

// Each rule is given to the program that it is for, and must pick its series and no other.
func TestRulesToPaste(t *testing.T) {
	f := newFixture(t, "")
	var request prompb.WriteRequest
	var all []labels.Labels
	for _, name := range []string{"plain_total", "a.b", "aXb", "it's \"x\" \\ #: $1", "new\nline", "nan", "true", "1_000"} {
		for _, job := range []string{"api", "db"} {
			request.Timeseries = append(request.Timeseries, series(1, name, "job", job))
			all = append(all, labels.FromStrings("__name__", name, "job", job))
		}
	}
	require.Equal(t, 204, f.write(&request))
	rows := f.cost("match", `{job=~"a.*|x"}`).Unread.Rows
	require.Len(t, rows, len(all)/2)
	for _, row := range rows {
		var sender struct {
			Rules []*relabel.Config `yaml:"write_relabel_configs"`
		}
		require.NoError(t, yaml.Unmarshal([]byte(row.Rules.Relabel), &sender), row.Rules.Relabel)
		require.NoError(t, sender.Rules[0].Validate(model.UTF8Validation))
		policy := loadConfig(t, row.Rules.Retention).StoreSettings().Retention
		for _, ls := range all {
			meant := ls.Get("__name__") == row.Value && ls.Get("job") == "api"
			require.Equal(t, meant, !relabel.ProcessBuilder(labels.NewBuilder(ls), sender.Rules...), "%s on %s", row.Rules.Relabel, ls)
			require.Equal(t, meant, policy.OldestOf(ls, 0) > math.MinInt64, "%s on %s", row.Rules.Retention, ls)
		}
		require.Contains(t, f.data(post, "query", url.Values{"query": {"count(" + row.Selector + ")"}, "time": {"1000"}}.Encode()), `"1"]`)
	}
}

func TestCostOfBlocksInABucket(t *testing.T) {
	dir, bucket := t.TempDir(), t.TempDir()
	settings := "bucket: {type: FILESYSTEM, prefix: node, local_retention: 1d, config: {directory: " + bucket + "}}"
	f := newFixtureIn(t, dir, settings)
	f.fill()
	require.NoError(t, f.store.Flush(t.Context()))
	onDisk := f.cost()
	require.NoError(t, f.store.Ship(t.Context()))
	require.Zero(t, f.blockFileBytes())
	f.forgetCosts()
	inBucket := f.cost()
	require.Equal(t, onDisk.Rows, inBucket.Rows)
	require.Equal(t, onDisk.Total.Bytes, inBucket.BucketBytes)
}

func TestCostSaysWhatItCouldNotRead(t *testing.T) {
	dir := t.TempDir()
	f := newFixtureIn(t, dir, "")
	f.fill()
	require.NoError(t, f.store.Flush(t.Context()))
	lost := f.store.Stats().Blocks[0]
	require.Equal(t, 204, f.write(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{series(3, "intact")}}))
	f.stop()
	require.NoError(t, os.WriteFile(filepath.Join(dir, lost.Name()), make([]byte, lost.Size), 0o600))
	f = newFixtureIn(t, dir, "")
	figures := f.cost()
	require.Equal(t, []int64{lost.Size, 1}, []int64{figures.UnreadBytes, figures.Total.Series})
	for _, path := range []string{"/", "/cost"} {
		require.Contains(t, f.pageText(path), "Block "+lost.Name()+" is left out")
	}
}
