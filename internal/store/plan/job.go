package plan

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Kind says what a job does, as the log names it.
type Kind string

// All but Drop and Cut make blocks of their inputs, less what is deleted or expired.
const (
	Merge Kind = "merge"
	// Split cuts its inputs at the edges of other blocks' shards. Where that is too much
	// for one job, it takes the first parts, and the inputs stay with the rest for the next.
	Split Kind = "split"
	// Halve splits at keys of its own choice.
	Halve  Kind = "halve"
	Rejoin Kind = "rejoin"
	// Renew rewrites a draft, or a block of a format that takes more room.
	Renew Kind = "renew"
	// Expire and Delete rewrite only if the index shows something to lose.
	Expire Kind = "retention"
	Delete Kind = "delete"
	// Age rewrites only if the indexes show series that the rules change.
	Age Kind = "ageing"
	// Salvage leaves out what cannot be read.
	Salvage Kind = "salvage"
	// Drop removes its inputs unread, as they have nothing visible.
	Drop Kind = "drop"
	// Cut deletes the oldest time. Its inputs are the blocks that count towards the size limit.
	Cut Kind = "size"
)

// Job is one step, which ends in one commit.
type Job struct {
	Kind Kind
	// Inputs are in the order of writes.
	Inputs []manifest.Block
	// Shards each get a block, or several if they are too large. They are in order, and leave no gap.
	Shards []manifest.Shard
	// Budget is the load up to which it goes on to further blocks after the first.
	Budget int64
	// Cutoff is what it may leave out, and Pass, if it is not nil, what it ages by.
	Cutoff retention.Cutoff
	Pass   *ageing.Pass
	// InGrace hands the inputs' time of arrival on.
	InGrace bool
	// A Cut is to free Excess bytes, but takes nothing after Latest.
	Excess, Latest int64
}

// Reads reports whether a block is among the inputs.
func (j *Job) Reads(id manifest.FileID) bool {
	return slices.ContainsFunc(j.Inputs, func(b manifest.Block) bool { return b.ID == id })
}

// Memory returns the most that the job's index may take.
func (j *Job) Memory(limit int64) int64 {
	switch {
	case j.Kind == Drop, j.Kind == Cut:
		return 0
	case slices.ContainsFunc(j.Inputs, func(b manifest.Block) bool { return b.IndexMemory == 0 }):
		return limit
	}
	return min(manifest.IndexMemory(j.Inputs...), limit)
}

// IsOutdated reports whether m has changed since the job was planned, so that it
// would destroy what it should not. Expiry needs no such check: what had
// expired stays gone under a longer retention.
func (j *Job) IsOutdated(m *manifest.Manifest) bool {
	now := m.Retention.Removable(j.Cutoff.Now)
	if j.Kind == Cut {
		hasTombstone := func(b manifest.Block) bool { return len(m.TombstonesOf(&b)) > 0 }
		return now.Size() != j.Cutoff.Size() || !now.Lifecycle.Equal(j.Cutoff.Lifecycle) || slices.ContainsFunc(j.Inputs, hasTombstone)
	}
	return j.Pass != nil && !retention.SameAgeing(now.Ageing(), j.Pass.Rules)
}

// job makes one for blocks of one stack. If it joins an aged block with others,
// it ages those too, as the new block's history will say that it has.
func (p *planner) job(kind Kind, shard manifest.Shard, inputs ...manifest.Block) Job {
	j := Job{Kind: kind, Inputs: inputs, Shards: []manifest.Shard{shard}, Cutoff: p.removable, InGrace: p.arrivalLeft(&inputs[0]) > 0}
	isAged := func(b manifest.Block) bool { return len(b.Ageing) > 0 }
	joinsAged := len(inputs) > 1 && kind != Rejoin && slices.ContainsFunc(inputs, isAged)
	if rules := p.rulesFor(&inputs[0]); len(rules) > 0 && (kind == Age || joinsAged) {
		j.Pass = passOver(rules, p.Now, inputs...)
	} else { // ageing is slow enough for one block at a time
		j.Budget = min(p.SplitBytes, p.MergeRoom)
	}
	return j
}

// split returns the job that cuts blocks of one stack to the shards of their partition.
func (p *planner) split(run, partition []manifest.Block) Job {
	j := p.job(Split, run[0].Shard, run...)
	j.Shards = partsOf(run[0].Shard, partition)
	return j
}

// SalvageOf returns the job for a damaged block.
func SalvageOf(state State, goal Goal, b manifest.Block) Job {
	return newPlanner(state, goal).job(Salvage, b.Shard, b)
}
