// Package plan decides all that a store does to its blocks: merging, cleaning,
// ageing, and cutting for the size limit. It is a pure function from the
// manifest, the settings and a frozen time to a list of jobs, and reads no file.
//
// Work that loses nothing comes first, then what the settings say is to go. The
// size limit comes last, and counts only blocks that no other work will shrink.
// What a grace holds back is worked out by the same rules, and announced.
//
// Time is cut into partitions, and a partition that outgrows a bound into shards
// by series. Only blocks that are neighbours in the order of writes are merged,
// which keeps the last write winning however they overlap.
package plan

import (
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Lanes is a set of kinds of work. In the background each has a loop of its own.
type Lanes uint8

// The lanes.
const (
	Merging Lanes = 1 << iota
	Cleaning
	Ageing
	// Fitting keeps to the size limit. While the blocks are over it, that takes all other work, ahead of its time.
	Fitting

	AllLanes = Merging | Cleaning | Ageing | Fitting
)

// Settings bound the jobs.
type Settings struct {
	// ShardBytes bounds a block, and the blocks of one shard and partition together.
	ShardBytes int64
	// MergeBytes bounds the memory of the indexes being written, if it is not zero.
	MergeBytes int64
	// SplitBytes bounds a job that writes several blocks, and AgeSamples one of ageing. A stop loses no more than that.
	SplitBytes, AgeSamples int64
	// Grace is how long a change of settings, or the arrival of history, removes nothing.
	Grace time.Duration
}

// These make a job take minutes, and a delete of one series rewrite less than 1 GB a partition.
const (
	DefaultShardBytes = 512 << 20
	DefaultSplitBytes = 2 << 30
	DefaultAgeSamples = 200_000_000
)

// Goal is what a plan is to reach. As its time and its numbers stand still, the
// work for it is finite, whatever is written meanwhile.
type Goal struct {
	// Lanes are done where it is due, and those in Ahead also where it would come with time.
	Lanes, Ahead Lanes
	// Wall is the system clock, and Now and Runtime the retention clock.
	Wall, Now, Runtime int64
	// Later writes than LastWrite, and later removals than LastRemoval, are left alone.
	LastWrite, LastRemoval uint64
}

// State is what a plan starts from.
type State struct {
	Manifest *manifest.Manifest
	Settings
	// MergeRoom bounds the bytes that a merge reads, so that the disk has room for it.
	MergeRoom int64
	// Damaged blocks cannot be rewritten. Those to Avoid are not to be touched for now.
	Damaged, Avoid func(*manifest.Block) bool
	// Held has, for the blocks that have been measured, how much of them only a grace keeps.
	Held map[manifest.FileID]Share
	// Hits has whose samples those are, and Unflushed the same of the heads. Only notices go by them.
	Hits      map[manifest.FileID]Hit
	Unflushed Names
}

// planner is one evaluation of the plan.
type planner struct {
	State
	Goal
	// removable is what may leave the disk, and hidden what may once all graces are over.
	removable, hidden retention.Cutoff
	partitions        [][]manifest.Block
	// histories are decoded, by their bytes.
	histories map[string]ageing.History
}

func newPlanner(state State, goal Goal) *planner {
	standing := &state.Manifest.Retention
	return &planner{state, goal, standing.Removable(goal.Now), standing.Hidden(goal.Now), manifest.ByPartition(state.Manifest.Blocks), map[string]ageing.History{}}
}

// Jobs returns the next steps towards a goal, the most urgent first. Jobs may
// share inputs, and each changes the plan: do one, and ask again.
func Jobs(state State, goal Goal) []Job {
	p := newPlanner(state, goal)
	isOver := p.Lanes&Fitting != 0 && p.overSize(p.counted())
	if isOver {
		p.Lanes, p.Ahead = AllLanes, AllLanes
	}
	var jobs []Job
	for _, step := range []struct {
		lanes Lanes
		jobs  func() []Job
	}{
		{Cleaning, p.drops},
		// A block's file keeps all its samples, deleted ones too, until the last have moved.
		{Merging | Cleaning, p.begunSplits},
		{Merging, p.merges},
		{Cleaning, p.cleanings},
		{Cleaning, p.renewals},
		{Ageing, p.ageings},
	} {
		if p.Lanes&step.lanes != 0 {
			jobs = append(jobs, step.jobs()...)
		}
	}
	if isOver && len(jobs) == 0 {
		return p.cut()
	}
	return jobs
}

// isFree reports whether a job may take the block.
func (p *planner) isFree(b *manifest.Block) bool {
	return !p.Avoid(b) && !p.Damaged(b) && !p.isLater(b)
}

// isLater reports whether all of a block was written after the goal was set.
func (p *planner) isLater(b *manifest.Block) bool { return b.Numbers.First > p.LastWrite }

// tombstonesOf leaves out those after the goal.
func (p *planner) tombstonesOf(b *manifest.Block) []manifest.Tombstone {
	return slices.DeleteFunc(p.Manifest.TombstonesOf(b), func(t manifest.Tombstone) bool { return t.Number > p.LastRemoval })
}
