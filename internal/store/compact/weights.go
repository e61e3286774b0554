package compact

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

// maxWeighed bounds the keys that are kept of a job's series. Beyond it, neighbouring keys are taken as one.
const maxWeighed = 1 << 17

// seriesLoad is about what a series takes besides its record.
const seriesLoad = 8

// weights says how the inputs of a job are spread over the keys. It comes from their indexes alone.
type weights struct {
	// Keys that differ only in their lowest blur bits are taken as one.
	blur   int
	inputs []inputWeights
}

type inputWeights struct {
	byKey map[uint64]weight
	// loadPerByte scales the bytes of its records to its load.
	loadPerByte float64
	bytes       int64
}

type weight struct{ series, bytes int64 }

func (w *work) weigh(ctx context.Context) (*weights, error) {
	ws := &weights{}
	if w.job.Kind == plan.Age {
		ws.blur = manifest.MetricBits // a histogram's series are aged together
	}
	for _, in := range w.inputs {
		ws.inputs = append(ws.inputs, inputWeights{byKey: map[uint64]weight{}})
		one := &ws.inputs[len(ws.inputs)-1]
		series := in.reader.Select(ctx, math.MinInt64, math.MaxInt64, nil)
		for series.Next() {
			if key := manifest.KeyOf(series.Labels); in.Shard.Holds(key) {
				ws.add(one, key, series.Entry.Size+seriesLoad, maxWeighed/len(w.inputs))
			}
		}
		if series.Err() != nil {
			return nil, series.Err()
		}
		one.loadPerByte = float64(manifest.Load(in.Block)) / float64(max(one.bytes, 1))
	}
	return ws, nil
}

// blurred returns the highest of the keys that are taken as one with key.
func (ws *weights) blurred(key uint64) uint64 { return key | (1<<ws.blur - 1) }

func (ws *weights) add(to *inputWeights, key uint64, bytes int64, maxKeys int) {
	key = ws.blurred(key)
	old := to.byKey[key]
	to.byKey[key] = weight{old.series + 1, old.bytes + bytes}
	to.bytes += bytes
	for len(to.byKey) > maxKeys {
		ws.blur += 4
		for i := range ws.inputs {
			coarser := map[uint64]weight{}
			for key, w := range ws.inputs[i].byKey {
				old := coarser[ws.blurred(key)]
				coarser[ws.blurred(key)] = weight{old.series + w.series, old.bytes + w.bytes}
			}
			ws.inputs[i].byKey = coarser
		}
	}
}

// shareWithin returns how much of what is left of input i lies within a shard that starts with it.
func (ws *weights) shareWithin(i int, shard manifest.Shard) float64 {
	var bytes int64
	for key, w := range ws.inputs[i].byKey {
		if key <= ws.blurred(shard.To) {
			bytes += w.bytes
		}
	}
	return float64(bytes) / float64(max(ws.inputs[i].bytes, 1))
}

// spread is the weights of all inputs together, in the order of the keys.
type spread []keyWeight

// keyWeight stands for keys that are taken as one.
type keyWeight struct {
	manifest.Shard
	series, load float64
}

func (k keyWeight) byLoad() float64   { return k.load }
func (k keyWeight) bySeries() float64 { return k.series }

func (ws *weights) spread() spread {
	sums := map[uint64]keyWeight{}
	for _, in := range ws.inputs {
		for key, w := range in.byKey {
			keys, old := manifest.Shard{From: key &^ ws.blurred(0), To: key}, sums[key]
			sums[key] = keyWeight{keys, old.series + float64(w.series), old.load + float64(w.bytes)*in.loadPerByte}
		}
	}
	return slices.SortedFunc(maps.Values(sums), func(a, b keyWeight) int { return cmp.Compare(a.To, b.To) })
}

func (s spread) upTo(last uint64) spread {
	return s[:sort.Search(len(s), func(i int) bool { return s[i].From > last })]
}

func (s spread) after(last uint64) spread { return s[len(s.upTo(last)):] }

func (s spread) load() float64 { return s.total(keyWeight.byLoad) }

func (s spread) total(measure func(keyWeight) float64) (sum float64) {
	for _, k := range s {
		sum += measure(k)
	}
	return sum
}

// cut returns the last key of the first of some equal pieces, if there is one that leaves something on both sides.
func (s spread) cut(pieces int, measure func(keyWeight) float64) (last uint64, found bool) {
	if pieces < 2 || len(s) < 2 {
		return 0, false
	}
	at, before, wanted := 0, measure(s[0]), s.total(measure)/float64(pieces)
	for at+2 < len(s) && before+measure(s[at+1])/2 < wanted {
		at++
		before += measure(s[at])
	}
	return s[at].To, true
}
