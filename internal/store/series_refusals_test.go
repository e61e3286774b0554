package store

import (
	"strconv"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestAFloodOfRefusedValuesCountsForAllSeries(t *testing.T) {
	var r refusals
	for i := range int64(3 * maxRefusedValues) {
		r.note(labels.Label{Name: "job", Value: strconv.FormatInt(i, 10)}, epoch+i*hour, epoch+i*hour)
	}
	all := r.exclusions()
	require.Len(t, all, maxRefusedValues+1)
	for i := range int64(3 * maxRefusedValues) {
		require.True(t, isExcluded(all, sample{series: metric("up", "job", strconv.FormatInt(i, 10)), t: epoch + i*hour}))
	}
	require.False(t, isExcluded(all, sample{series: metric("up", "job", "other"), t: epoch}))
	require.Len(t, r.times[labels.Label{}], maxRefusalSpans)
}
