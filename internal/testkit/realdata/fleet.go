package realdata

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// Fleet is targets that are scraped every 15 seconds, each at its own phase.
type Fleet struct {
	Span time.Duration
	// Jitter holds delays of scrapes in milliseconds. Each target starts at a
	// place of its own in there.
	Jitter []int64
}

const (
	fleetStart    = 1_700_000_000_000
	fleetInterval = 15_000
)

// JitterOf returns how far each timestamp of the longest series lies from an
// even beat, without missed beats.
func JitterOf(series []Series) (jitter []int64) {
	times := slices.MaxFunc(series, func(a, b Series) int { return len(a.Times) - len(b.Times) }).Times
	gaps := make([]int64, len(times)-1)
	for i := range gaps {
		gaps[i] = times[i+1] - times[i]
	}
	slices.Sort(gaps)
	beat := (gaps[len(gaps)/2] + 500) / 1000 * 1000
	for _, t := range times {
		delay := (t-times[0]+beat/2)%beat - beat/2
		if max(delay, -delay) < 1000 {
			jitter = append(jitter, delay)
		}
	}
	return jitter
}

// Times appends the timestamps of a target.
func (f Fleet) Times(dst []int64, target int) []int64 {
	random := rand.New(rand.NewPCG(uint64(target), 1))
	t, at := fleetStart+random.Int64N(fleetInterval), random.IntN(len(f.Jitter))
	scrapes := int(f.Span.Milliseconds() / fleetInterval)
	dst = slices.Grow(dst, scrapes)
	for range scrapes {
		dst = append(dst, t+f.Jitter[at])
		t, at = t+fleetInterval, at+1
		if at == len(f.Jitter) {
			at = 0
		}
	}
	return dst
}

// Labels names a series. They sort by metric, and then by target.
func (Fleet) Labels(metric, target int) labels.Labels {
	return labels.FromStrings(model.MetricNameLabel, fmt.Sprintf("metric_%03d", metric),
		model.InstanceLabel, fmt.Sprintf("host-%06d:9100", target), model.JobLabel, "fleet")
}
