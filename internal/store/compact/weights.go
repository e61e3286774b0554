package compact

import (
	"context"
	"maps"
	"math"
	"slices"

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

func (ws *weights) holds(shard manifest.Shard, key uint64) bool { return key <= ws.blurred(shard.To) }

// shareWithin returns how much of what is left of input i lies within a shard that starts with it.
func (ws *weights) shareWithin(i int, shard manifest.Shard) float64 {
	var bytes int64
	for key, w := range ws.inputs[i].byKey {
		if ws.holds(shard, key) {
			bytes += w.bytes
		}
	}
	return float64(bytes) / float64(max(ws.inputs[i].bytes, 1))
}

func (ws *weights) loadWithin(shard manifest.Shard) (load float64) {
	for i, in := range ws.inputs {
		load += ws.shareWithin(i, shard) * float64(in.bytes) * in.loadPerByte
	}
	return load
}

// cutByLoad returns the last key of the first of some equal parts of a shard.
func (ws *weights) cutByLoad(shard manifest.Shard, parts int) uint64 {
	return ws.cut(shard, parts, func(in *inputWeights, w weight) float64 { return float64(w.bytes) * in.loadPerByte })
}

// cutBySeries returns the last key of the first half of a shard's series.
func (ws *weights) cutBySeries(shard manifest.Shard) uint64 {
	return ws.cut(shard, 2, func(_ *inputWeights, w weight) float64 { return float64(w.series) })
}

// cut leaves something on both sides, or returns the shard's last key.
func (ws *weights) cut(shard manifest.Shard, parts int, measure func(*inputWeights, weight) float64) uint64 {
	sums, total := map[uint64]float64{}, 0.0
	for i := range ws.inputs {
		for key, w := range ws.inputs[i].byKey {
			if ws.holds(shard, key) {
				sums[key] += measure(&ws.inputs[i], w)
			}
		}
	}
	keys := slices.Sorted(maps.Keys(sums))
	if len(keys) < 2 {
		return shard.To
	}
	for _, key := range keys {
		total += sums[key]
	}
	at, before := 0, sums[keys[0]]
	for at+2 < len(keys) && before+sums[keys[at+1]]/2 < total/float64(parts) {
		at++
		before += sums[keys[at]]
	}
	return keys[at]
}

// chooseShard narrows the job to what fits one block. It returns nil if that is all of its inputs.
func (w *work) chooseShard(ctx context.Context, settings plan.Settings) (*weights, error) {
	load, maxLoad := float64(manifest.Load(w.job.Inputs...)), float64(settings.ShardBytes)
	if w.job.Kind == plan.Age {
		maxLoad = min(maxLoad, load*float64(settings.AgeSamples)/float64(manifest.Samples(w.job.Inputs...)))
	}
	if w.job.Kind == plan.Salvage || load <= maxLoad && w.job.Kind != plan.Halve && !w.leavesSome() {
		return nil, nil
	}
	weights, err := w.weigh(ctx)
	if err != nil {
		return nil, err
	}
	// The parts leave room to grow.
	load = weights.loadWithin(w.shard)
	parts := 1
	if load > maxLoad {
		parts = int(math.Ceil(load / (0.75 * maxLoad)))
	} else if w.job.Kind == plan.Halve {
		parts = 2
	}
	if parts > 1 && !w.narrow(weights.cutByLoad(w.shard, parts)) {
		w.indivisible = w.job.Kind != plan.Age
	}
	return weights, nil
}

// narrow reports whether a cut made the shard smaller.
func (w *work) narrow(to uint64) bool {
	smaller := to < w.shard.To
	w.shard.To = min(w.shard.To, to)
	return smaller
}

// leavesSome reports whether an input has keys beyond the job's shard.
func (w *work) leavesSome() bool {
	return slices.ContainsFunc(w.inputs, func(in input) bool { return in.Shard.To > w.shard.To })
}
