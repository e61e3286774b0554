package compact

import (
	"context"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
)

// part is a block that a job is to write.
type part struct {
	manifest.Shard
	// indivisible says that it is too large, and could not be cut.
	indivisible bool
}

// shard returns the keys of all the job's parts.
func (w *work) shard() manifest.Shard {
	return manifest.Shard{From: w.parts[0].From, To: w.parts[len(w.parts)-1].To}
}

// leavesSome reports whether an input has keys beyond the job's parts.
func (w *work) leavesSome() bool {
	return slices.ContainsFunc(w.inputs, func(in input) bool { return in.Shard.To > w.shard().To })
}

// chooseParts cuts the planned shards to fit blocks, and takes as many as the job's budget
// allows. It returns no weights if the plan fits as it is, and covers all of the inputs.
func (w *work) chooseParts(ctx context.Context, settings plan.Settings) (*weights, error) {
	j := w.job
	load, maxLoad := float64(manifest.Load(j.Inputs...)), float64(settings.ShardBytes)
	if j.Kind == plan.Age {
		maxLoad = min(maxLoad, load*float64(settings.AgeSamples)/float64(manifest.Samples(j.Inputs...)))
	}
	for _, shard := range j.Shards {
		w.parts = append(w.parts, part{Shard: shard})
	}
	fits := load <= maxLoad && (len(j.Shards) == 1 || load <= float64(j.Budget))
	if j.Kind == plan.Salvage || fits && j.Kind != plan.Halve && !w.leavesSome() {
		return nil, nil
	}
	weights, err := w.weigh(ctx)
	if err != nil {
		return nil, err
	}
	w.parts = partsWithin(j, weights.spread(), maxLoad)
	return weights, nil
}

// partsWithin returns the first parts of a job's shards that its budget allows, and at least one.
func partsWithin(j *plan.Job, keys spread, maxLoad float64) (parts []part) {
	left, taken := slices.Clone(j.Shards), 0.0
	for len(left) > 0 && len(parts) < plan.MaxOutputs {
		next, own := part{Shard: left[0]}, keys.upTo(left[0].To)
		pieces := piecesFor(own.load(), maxLoad)
		if j.Kind == plan.Halve && len(parts) == 0 {
			pieces = max(pieces, 2)
		}
		if last, found := own.cut(pieces, keyWeight.byLoad); found {
			next.To, left[0].From = last, last+1
		} else {
			next.indivisible, left = pieces > 1 && j.Kind != plan.Age, left[1:]
		}
		taken += keys.upTo(next.To).load()
		if len(parts) > 0 && taken > float64(j.Budget) {
			break
		}
		parts, keys = append(parts, next), keys.after(next.To)
	}
	return parts
}

// piecesFor leaves the pieces of a cut room to grow.
func piecesFor(load, maxLoad float64) int {
	if load <= maxLoad {
		return 1
	}
	return int(math.Ceil(load / (0.75 * maxLoad)))
}

// takeFewerSeries halves the job, for the sake of memory. It reports whether it could.
func (w *work) takeFewerSeries(weights *weights) bool {
	if len(w.parts) > 1 {
		w.parts = w.parts[:len(w.parts)/2]
		return true
	}
	last, found := weights.spread().upTo(w.parts[0].To).cut(2, keyWeight.bySeries)
	if found {
		w.parts[0].To = last
	}
	return found
}
