package ui

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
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

// joinShards makes one block of those that one merge wrote, which would each need a lane.
func joinShards(blocks []manifest.Block) (joined []manifest.Block) {
	type origin struct {
		partition int64
		order     uint64
		evicted   bool
	}
	places := map[origin]int{}
	for _, b := range blocks {
		b.Series, b.Samples = b.Left(b.Series), b.Left(b.Samples)
		key := origin{manifest.PartitionOf(b.MinTime), b.Numbers.Last, b.Evicted}
		place, known := places[key]
		if !known {
			places[key] = len(joined)
			joined = append(joined, b)
			continue
		}
		sum := &joined[place]
		sum.MinTime, sum.MaxTime = min(sum.MinTime, b.MinTime), max(sum.MaxTime, b.MaxTime)
		sum.Series += b.Series
		sum.Samples += b.Samples
		sum.Size += b.Size
	}
	return joined
}

func timelineBars(stats *store.Stats) (bars []timelineBar) {
	add := func(kind string, minTime, maxTime int64, contents string) {
		title := fmt.Sprintf("%s to %s UTC: %s", formatTime(minTime), formatTime(maxTime), contents)
		bars = append(bars, timelineBar{Kind: kind, Title: title, minTime: minTime, maxTime: maxTime})
	}
	for _, b := range joinShards(stats.Blocks) {
		kind := "disk"
		if b.Evicted {
			kind = "bucket"
		}
		add(kind, b.MinTime, b.MaxTime, fmt.Sprintf("%s series, %s samples, %s", formatCount(b.Series), formatCount(b.Samples), formatBytes(b.Size)))
	}
	if stats.Head.Samples > 0 {
		add("head", stats.Head.MinTime, stats.Head.MaxTime, formatCount(stats.Head.Samples)+" samples, not yet in a block")
	}
	return bars
}

func newTimeline(stats *store.Stats, bars []timelineBar) timeline {
	t := timeline{From: formatTime(stats.MinTime), To: formatTime(stats.MaxTime)}
	place := func(at int64) float64 {
		return 100 * (float64(at) - float64(stats.MinTime)) / max(float64(stats.MaxTime)-float64(stats.MinTime), 1)
	}
	slices.SortStableFunc(bars, func(a, b timelineBar) int { return cmp.Compare(a.minTime, b.minTime) })
	for _, bar := range bars {
		bar.Width = max(place(bar.maxTime)-place(bar.minTime), minBarWidth)
		bar.Left = min(place(bar.minTime), 100-bar.Width)
		lane := slices.IndexFunc(t.Lanes, func(lane []timelineBar) bool { return lane[len(lane)-1].maxTime < bar.minTime })
		if lane < 0 {
			lane = min(len(t.Lanes), maxLanes-1)
		}
		if lane == len(t.Lanes) {
			t.Lanes = append(t.Lanes, nil)
		}
		t.Lanes[lane] = append(t.Lanes[lane], bar)
	}
	return t
}
