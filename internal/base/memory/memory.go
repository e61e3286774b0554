// Package memory fits the Go runtime to a container and to a store's heap.
package memory

import (
	"context"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// FollowContainer sets Go's memory limit to 90 % of the cgroup's, unless
// GOMEMLIMIT is set. It returns the limit, or 0 if there is none.
func FollowContainer() int64 {
	// Outside a container this fails, and the limit stays as it is.
	_, _ = memlimit.Set(memlimit.WithRatio(0.9), memlimit.WithProvider(memlimit.FromCgroup), memlimit.WithLogger(slog.New(slog.DiscardHandler)))
	if limit := debug.SetMemoryLimit(-1); limit != math.MaxInt64 {
		return limit
	}
	return 0
}

const liveHeap = "/gc/heap/live:bytes"

func read(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

const (
	minHeadroom = 32 << 20
	minPercent  = 10
	maxPercent  = 400
)

// Pace keeps garbage to a tenth of the live heap, or minHeadroom if that is
// more, until ctx ends. Go's default lets it double the heap; this one is mostly
// bytes without pointers, and cheap to collect often. GOGC turns Pace off.
func Pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	for percent := 0; ; {
		next := min(max(int(100*minHeadroom/(read(liveHeap)+1)), minPercent), maxPercent)
		if next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
}
