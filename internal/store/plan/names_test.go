package plan

import (
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestNamesListTheLargestAndCountTheRest(t *testing.T) {
	for metrics, want := range map[int]string{
		2:              " (jobs: series without one; metrics: m1, m0)",
		12:             "m3, m2 and 2 more)",
		keptNames + 50: fmt.Sprintf("m240 and over %d more)", keptNames-listedMetrics),
	} {
		var block, all Names
		for i := range metrics {
			block.Add(labels.FromStrings("__name__", fmt.Sprint("m", i)), float64(i))
		}
		block.Trim()
		require.LessOrEqual(t, len(block.metrics.bytes), keptNames)
		all.join(block)
		require.Contains(t, all.aside(), want)
	}
}
