package annex

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func traced(series int, at int64, id string) Exemplar {
	return Exemplar{labels.FromStrings("__name__", fmt.Sprint("m", series)), exemplar.Exemplar{Labels: labels.FromStrings("id", id), Ts: at, HasTs: true}}
}

func TestLatestExemplarsAreKeptWhateverIsSentAgain(t *testing.T) {
	for seed := range uint64(50) {
		rng, a := rand.New(rand.NewPCG(seed, 1)), New(Limits{Exemplars: 20})
		var all []Exemplar
		for i := range 100 {
			all = append(all, traced(rng.IntN(1+i/3), int64(i), "x"))
		}
		for range 3 {
			for _, i := range rng.Perm(len(all)) {
				a.Apply(&Updates{Exemplars: all[i : i+1]})
			}
			kept, _ := a.Contents()
			require.Equal(t, all[80:], kept.Exemplars, "seed %d", seed)
			require.LessOrEqual(t, len(a.exemplars.byKey), 20)
		}
	}
}

func TestSelectExemplars(t *testing.T) {
	a := New(Limits{Exemplars: 10})
	nan := traced(3, 1, "nan")
	nan.Value = math.NaN()
	all := []Exemplar{traced(1, 1, "early"), traced(1, 2, "a"), traced(1, 2, "b"), traced(1, 4, "late"), traced(0, 3, "c"), traced(2, 3, "other"), nan, nan}
	a.Apply(&Updates{Exemplars: all})
	require.Equal(t, 7, a.exemplars.count)
	named := func(name string) []*labels.Matcher {
		return []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "__name__", name)}
	}
	got, err := a.Select(2, 3, named("m1"), named("m0"))
	require.NoError(t, err)
	require.Equal(t, []exemplar.QueryResult{
		{SeriesLabels: all[4].Series, Exemplars: []exemplar.Exemplar{all[4].Exemplar}},
		{SeriesLabels: all[1].Series, Exemplars: []exemplar.Exemplar{all[1].Exemplar, all[2].Exemplar}},
	}, got)
}

func TestExemplarWithoutATimeIsKeptOnce(t *testing.T) {
	a := New(Limits{Exemplars: 10})
	for at := range int64(3) {
		e := traced(0, at, "x")
		e.HasTs = false
		a.Apply(&Updates{Exemplars: []Exemplar{e, traced(1, at, "x")}})
	}
	require.Equal(t, 1+3, a.exemplars.count)
}
