package store

import (
	"runtime/metrics"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/stretchr/testify/require"
)

// peakHeap returns the most that the heap grew by during work, in MiB.
func peakHeap(work func()) float64 {
	before, stop, peak := liveBytes(), make(chan struct{}), make(chan float64)
	go func() {
		most, heap := 0.0, []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		for {
			select {
			case <-stop:
				peak <- most
				return
			case <-time.After(5 * time.Millisecond):
				metrics.Read(heap)
				most = max(most, float64(heap[0].Value.Uint64()))
			}
		}
	}()
	work()
	close(stop)
	return (<-peak - before) / (1 << 20)
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkFlushOfLateSamples flushes one series that was sent backwards.
func BenchmarkFlushOfLateSamples(b *testing.B) {
	const buckets = 1 << 16
	wide := &histogram.Histogram{Schema: 8, Count: buckets, PositiveSpans: []histogram.Span{{Length: buckets}}, PositiveBuckets: make([]int64, buckets)}
	wide.PositiveBuckets[0] = 1
	for name, c := range map[string]struct {
		samples, perRequest int64
		h                   *histogram.Histogram
	}{"floats": {50_000_000, 100_000, nil}, "wide histograms": {1920, 8, wide}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				s, series, request := mustOpen(b, b.TempDir(), Options{Manual: true}), metric("late"), make([]sample, c.perRequest)
				for sent := int64(0); sent < c.samples; sent += c.perRequest {
					for i := range request {
						request[i] = sample{series: series, t: epoch - 1 - sent - int64(i), h: c.h}
					}
					require.NoError(b, write(s, request...))
				}
				b.ReportMetric(float64(s.Stats().Head.Bytes)/(1<<20), "head-MiB")
				began := cpuTime()
				b.ReportMetric(peakHeap(func() { require.NoError(b, s.Flush(b.Context())) }), "flush-peak-MiB")
				b.ReportMetric((cpuTime() - began).Seconds(), "flush-cpu-s")
				require.Equal(b, c.samples, storedSamples(s))
			}
		})
	}
}
