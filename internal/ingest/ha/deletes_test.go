package ha

import (
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestDeletedSamplesCanBeSentAgainByTheOther(t *testing.T) {
	n := newNode(t)
	n.send(up("a"), scrapes(0, 15*second, 5)...)
	require.NoError(t, n.db.Delete(t.Context(), math.MinInt64, math.MaxInt64, labels.MustNewMatcher(labels.MatchEqual, "__name__", "up")))
	n.send(up("b"), scrapes(0, 15*second, 5)...)
	require.Equal(t, "bbbbb", n.writers())
}
