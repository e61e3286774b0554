package store

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// podFleet has metrics of pods, of which the first few are deleted one by one and not yet cleaned.
func podFleet(tb testing.TB, pods, metrics, deleted int) *Store {
	s := mustOpen(tb, testDir, newFakeTime().options(simfs.New()))
	for pod := range pods {
		var samples []sample
		for i := range metrics {
			samples = append(samples, sample{series: metric(fmt.Sprint("m", i), "job", "kubelet", "pod", fmt.Sprint("pod-", pod)), t: epoch})
		}
		if pod == 0 {
			samples = append(samples, sample{series: metric("only_here", "job", "kubelet", "pod", "pod-0", "rare", "yes"), t: epoch})
		}
		require.NoError(tb, write(s, samples...))
	}
	require.NoError(tb, s.Flush(tb.Context()))
	for pod := range deleted {
		require.NoError(tb, s.Delete(tb.Context(), math.MinInt64, math.MaxInt64, equal("job", "kubelet"), equal("pod", fmt.Sprint("pod-", pod))))
	}
	return s
}

func TestLookUpsLeaveOutWhatOnlyDeletedSeriesHave(t *testing.T) {
	// Few doubtful values are looked for one by one, and many by a walk.
	for _, deleted := range []int{3, 100} {
		s := podFleet(t, 400, 10, deleted)
		require.NoError(t, s.Delete(t.Context(), epoch+1, epoch+2, equal("pod", "pod-399")))
		require.Len(t, labelValues(t, s, "__name__"), 10)
		pods := labelValues(t, s, "pod")
		require.Len(t, pods, 400-deleted)
		require.NotContains(t, pods, "pod-2")
		q, err := s.Querier(epoch, epoch+hour)
		require.NoError(t, err)
		names, _, err := q.LabelNames(t.Context(), nil, equal("job", "kubelet"))
		require.NoError(t, errors.Join(err, q.Close()))
		require.Equal(t, []string{"__name__", "job", "pod"}, names)
	}
}

// BenchmarkLookUpAfterDeletes lists label values of 500,000 series.
func BenchmarkLookUpAfterDeletes(b *testing.B) {
	s := podFleet(b, 5000, 100, 500)
	for _, when := range []string{"500 deletes", "cleaned"} {
		for name, want := range map[string]int{"__name__": 100, "pod": 4500} {
			b.Run(when+"/"+name, func(b *testing.B) {
				for b.Loop() {
					require.Len(b, labelValues(b, s, name), want)
				}
			})
		}
		require.NoError(b, s.CleanTombstones(b.Context()))
	}
}
