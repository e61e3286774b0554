package realdata

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReplacedPodsHaveNewSeriesAndIDs(t *testing.T) {
	cluster, err := LoadCluster(Path(t, "kubernetes"))
	require.NoError(t, err)
	ofPods := slices.Concat(cluster.Pods...)
	require.Len(t, slices.Concat(cluster.ControlPlane, cluster.Node, ofPods), 35_819)
	series, ids := map[string]bool{}, map[string]bool{}
	add := func(placed []Scraped) int {
		for _, s := range placed {
			series[s.Labels.String()] = true
			if id := s.Labels.Get("id"); id != "" {
				ids[id] = true
			}
		}
		return len(ids)
	}
	each := add(ofPods)
	add(Placed(ofPods, "a", 1))
	add(Placed(ofPods, "a", 2))
	require.Equal(t, 4*each, add(Placed(ofPods, "b", 1)))
	require.Len(t, series, 4*len(ofPods))
}
