package store

import (
	"fmt"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func liveBytes() float64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// BenchmarkFleet fills and flushes heads of real series over many hosts, and merges the blocks.
// It is the part of "bench steady" that is the store's, small enough to profile.
func BenchmarkFleet(b *testing.B) {
	const hosts, scrapes, heads = 16, 120, 4
	source, err := realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services"))
	if err != nil {
		b.Skip("needs the real data sets: ", err)
	}
	var all []labels.Labels
	var keys [][]byte
	for host := range hosts {
		for _, s := range source {
			ls := labels.NewBuilder(s.Labels).Set("host", fmt.Sprint("host-", host)).Labels()
			all, keys = append(all, ls), append(keys, index.AppendKey(nil, ls))
		}
	}
	scrapeHost := func(s *Store, host, scrape int) {
		a, t := s.newAppender(), epoch+int64(scrape*15_000+host*411)
		if (scrape*scrape+host)%10 == 0 {
			t += 5
		}
		for i := range source {
			n, values := host*len(source)+i, source[i].Values
			if _, err := a.Append(a.RefByKey(keys[n]), all[n], 0, t, values[(scrape+37*host)%len(values)], nil, nil, storage.AppendV2Options{}); err != nil {
				b.Fatal(err)
			}
		}
		require.NoError(b, a.Commit())
	}
	for b.Loop() {
		before, s := liveBytes(), mustOpen(b, b.TempDir(), Options{Manual: true})
		for scrape := range heads * scrapes {
			for host := range hosts {
				scrapeHost(s, host, scrape)
			}
			if scrape == scrapes-1 {
				b.ReportMetric((liveBytes()-before)/float64(len(all)), "B/series")
				b.ReportMetric(float64(s.Stats().Head.Bytes)/float64(len(all)), "counted-B/series")
				b.ReportMetric(float64(s.Stats().LogBytes)/float64(len(all)*scrapes), "log-B/sample")
			}
			if (scrape+1)%scrapes == 0 {
				require.NoError(b, s.Flush(b.Context()))
			}
		}
		require.NoError(b, s.Compact(b.Context()))
	}
}
