package block

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// summarized is how many metrics a block lists for their bytes, and as many
// again for their series.
const summarized = 12

// MetricCost is what one metric takes in a block. Bytes counts its records.
type MetricCost struct {
	Name                   string
	Series, Samples, Bytes int64
}

// costsBuilder relies on a metric's series being next to each other, which
// holds unless a label name sorts before "__name__".
type costsBuilder struct{ costs []MetricCost }

func (b *costsBuilder) add(metric string, samples, bytes int64) {
	if len(b.costs) == 0 || b.costs[len(b.costs)-1].Name != metric {
		if len(b.costs) >= 1<<14 {
			b.costs = Costliest(b.costs, 1<<12)
		}
		b.costs = append(b.costs, MetricCost{Name: strings.Clone(metric)})
	}
	c := &b.costs[len(b.costs)-1]
	c.Series, c.Samples, c.Bytes = c.Series+1, c.Samples+samples, c.Bytes+bytes
}

// Costliest adds up costs by name, and returns the n with the most series and
// the n with the most bytes, in falling order of bytes. It reorders costs.
func Costliest(costs []MetricCost, n int) []MetricCost {
	slices.SortFunc(costs, func(a, b MetricCost) int { return cmp.Compare(a.Name, b.Name) })
	var sums []MetricCost
	for _, c := range costs {
		if len(sums) == 0 || sums[len(sums)-1].Name != c.Name {
			sums = append(sums, MetricCost{Name: c.Name})
		}
		sum := &sums[len(sums)-1]
		sum.Series, sum.Samples, sum.Bytes = sum.Series+c.Series, sum.Samples+c.Samples, sum.Bytes+c.Bytes
	}
	slices.SortStableFunc(sums, func(a, b MetricCost) int { return cmp.Compare(b.Series, a.Series) })
	mostSeries := map[string]bool{}
	for _, c := range sums[:min(n, len(sums))] {
		mostSeries[c.Name] = true
	}
	slices.SortStableFunc(sums, func(a, b MetricCost) int { return cmp.Compare(b.Bytes, a.Bytes) })
	n = min(n, len(sums))
	return sums[:n+len(slices.DeleteFunc(sums[n:], func(c MetricCost) bool { return !mostSeries[c.Name] }))]
}

func (b *costsBuilder) encode() []byte {
	var raw []byte
	for _, c := range Costliest(b.costs, summarized) {
		raw = wire.AppendCount(wire.AppendCount(wire.AppendCount(wire.AppendBytes(raw, c.Name), c.Series), c.Samples), c.Bytes)
	}
	return wire.AppendPacked(nil, raw)
}

func decodeSummary(stored []byte) (costs []MetricCost, _ error) {
	outer := wire.NewReader(stored)
	r := wire.NewReader(outer.Packed())
	for r.Len() > 0 {
		costs = append(costs, MetricCost{r.Text(), r.Size(), r.Size(), r.Size()})
	}
	return costs, cmp.Or(outer.Finish(), r.Err())
}
