package web

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	maxLanes = 6
	// minBarWidth, in percent, keeps two hours visible beside years.
	minBarWidth = 0.4
)

// timeline lays blocks out by time. Those that overlap go into further lanes.
type timeline struct {
	From, To string
	Lanes    [][]timelineBar
}

type timelineBar struct {
	Kind, Title      string
	Left, Width      float64
	minTime, maxTime int64
}

func newTimeline(stats *store.Stats) (t timeline) {
	var bars []timelineBar
	add := func(kind string, minTime, maxTime int64, contents string) {
		title := fmt.Sprintf("%s to %s UTC: %s", formatTime(minTime), formatTime(maxTime), contents)
		bars = append(bars, timelineBar{Kind: kind, Title: title, minTime: minTime, maxTime: maxTime})
	}
	for _, b := range stats.Blocks {
		kind := "disk"
		if b.Evicted {
			kind = "bucket"
		}
		add(kind, b.MinTime, b.MaxTime, fmt.Sprintf("%s series, %s samples, %s", units.Count(b.Series), units.Count(b.Samples), units.Bytes(b.Size)))
	}
	if stats.Head.Samples > 0 {
		add("head", stats.Head.MinTime, stats.Head.MaxTime, fmt.Sprintf("%s samples, not yet in a block", units.Count(stats.Head.Samples)))
	}
	first, last := stats.MinTime, int64(math.MinInt64)
	for _, bar := range bars {
		last = max(last, bar.maxTime)
	}
	t.From, t.To = formatTime(first), formatTime(last)
	percent := func(at int64) float64 {
		return 100 * (float64(at) - float64(first)) / max(float64(last)-float64(first), 1)
	}
	slices.SortFunc(bars, func(a, b timelineBar) int { return cmp.Compare(a.minTime, b.minTime) })
	for _, bar := range bars {
		bar.Width = max(percent(bar.maxTime)-percent(bar.minTime), minBarWidth)
		bar.Left = min(percent(bar.minTime), 100-bar.Width)
		lane := slices.IndexFunc(t.Lanes, func(lane []timelineBar) bool { return lane[len(lane)-1].maxTime < bar.minTime })
		if lane < 0 {
			if lane = min(len(t.Lanes), maxLanes-1); lane == len(t.Lanes) {
				t.Lanes = append(t.Lanes, nil)
			}
		}
		t.Lanes[lane] = append(t.Lanes[lane], bar)
	}
	return t
}
