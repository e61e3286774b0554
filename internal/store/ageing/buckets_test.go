package ageing

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func requireInOrder(t *testing.T, aged stored, family []realdata.Mixed) {
	t.Helper()
	var below []float64
	for i, member := range family {
		at := slices.IndexFunc(aged.series, func(s realdata.Mixed) bool { return s.Labels.Hash() == member.Labels.Hash() })
		values := aged.series[at].Batches[0].Floats
		for row := range below {
			if values[row] < below[row] || i == len(family)-1 && values[row] != below[row] {
				t.Fatalf("%s, row %d: %v follows %v", member.Labels, row, values[row], below[row])
			}
		}
		below = values
	}
}

func TestBucketsStayInOrderAndEqualSeriesEqual(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGenerator(seed, oneWindow)
		a, b := g.classic("/a"), g.classic("/b")
		twin := func(name string, of realdata.Mixed) realdata.Mixed {
			return realdata.Mixed{Labels: named(name), Batches: of.Batches}
		}
		slow := floatSeries(named("slow_total"), g.times, g.counter())
		in := exact(slices.Concat(a, b, []realdata.Mixed{twin("all_requests", a[7]), slow, twin("a_slow_one", slow)})...)
		for _, l := range []Level{precise, resolved, both} {
			aged := age(t, l, in)
			require.Less(t, aged.size, age(t, Level{}, in).size*105/100)
			requireBounds(t, l, in, aged)
			for _, out := range []stored{aged, age(t, Level{0.05, 2 * fiveMinutes}, aged)} {
				requireInOrder(t, out, a)
				requireInOrder(t, out, b)
				requireInOrder(t, out, []realdata.Mixed{a[7], twin("all_requests", a[7])})
				first, last := out.series[0], out.series[len(out.series)-1]
				require.NoError(t, realdata.DiffMixed([]realdata.Mixed{first}, []realdata.Mixed{twin("a_slow_one", last)}))
			}
		}
	})
}

func TestIrregularBucketsStayExact(t *testing.T) {
	g := newGenerator(3, oneWindow)
	family := g.classic("/")
	family[2].Batches[0] = family[2].Batches[0].Slice(77, oneWindow)
	in := exact(family...)
	require.NoError(t, realdata.DiffMixed(in.series, age(t, both, in).series))

	in = exact(g.classic("/")...)
	pass := passTo(both)
	pass.Rules[0].Matchers = mustParse(t, `{le="10"}`)
	require.NoError(t, realdata.DiffMixed(in.series, rewrite(t, pass, in).series))
}
