// Package compact keeps blocks few and small, takes deleted and expired
// samples off the disk, and ages old ones.
//
// Time is cut into partitions of four weeks, and no block crosses a boundary. A
// partition that outgrows a bound is cut into shards by series. Only blocks
// that are neighbours in write order are merged, which keeps the last write
// winning however they overlap.
//
// All work is jobs that write one bounded block and commit it. Merging,
// cleaning and ageing each pick their own, and run side by side.
package compact

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/go-kit/log"
	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// A merge reads at most this share of the disk, so that there is room to
// rewrite any block, or of the size limit, so that it works in small steps.
const mergeShare = 10

// DefaultShardBytes makes a job take minutes, and a delete of one series rewrite less than 1 GB a partition.
const DefaultShardBytes = 512 << 20

// Limits are the settings that bound a job.
type Limits struct {
	// ShardBytes bounds a block, and the blocks of one shard and partition together.
	ShardBytes int64
	// MergeBytes bounds the memory of the indexes being written, if it is not zero.
	MergeBytes int64
	// ReservedBytes of the disk are not for merges.
	ReservedBytes int64
}

// Options is what a Compactor works with.
type Options struct {
	Catalog *catalog.Catalog
	Keeper  *retention.Keeper
	Metrics *task.Metrics
	Limits  func() Limits
	// TypeOf returns what metadata says of a metric.
	TypeOf func(metric string) model.MetricType
}

// Compactor is safe for concurrent use.
type Compactor struct {
	Options
	logger log.Logger
	board  board

	gate    sync.RWMutex // is read-locked by all work, for Pause
	cutting sync.Mutex   // allows one cut for the size limit at a time
	// indivisible has the IDs of blocks that are too large and cannot be split.
	indivisible sync.Map
}

// New returns a Compactor. It works only when it is called.
func New(options Options) *Compactor {
	return &Compactor{Options: options, logger: options.Catalog.Dir.Logger}
}

// Pause waits for the work in progress, and lets none start until resume is called.
func (c *Compactor) Pause() (resume func()) {
	c.gate.Lock()
	return c.gate.Unlock
}

// Claimed returns the bytes of the disk that the jobs in progress count on.
func (c *Compactor) Claimed() int64 { return c.board.claimed.Load() }

// Merge does the merges and splits that are due, or with hurry all that would come with time.
func (c *Compactor) Merge(ctx context.Context, hurry bool) error {
	return c.drain(ctx, hurry, (*round).merge)
}

// Clean applies the retention and the deletes that are due, and brings old
// blocks up to date. With hurry it does not wait for more to expire.
func (c *Compactor) Clean(ctx context.Context, hurry bool) error {
	return c.drain(ctx, hurry, (*round).drop, (*round).finishSplit, (*round).clean, (*round).renew)
}

// Age applies the rules of ageing that are due, or with hurry to all that has come of age.
func (c *Compactor) Age(ctx context.Context, hurry bool) error {
	return c.drain(ctx, hurry, (*round).age)
}

// round is one call's view of the store when it picks a job.
type round struct {
	*Compactor
	hurry    bool
	manifest *manifest.Manifest
	cutoff   retention.Cutoff
	planner  planner
	busy     func(*manifest.Block) bool
	// failed blocks are left alone for the rest of the call. One that cannot be
	// read, as when the bucket is down, must not hold up the others.
	failed map[manifest.FileID]bool
}

func (r *round) barred(b *manifest.Block) bool {
	_, indivisible := r.indivisible.Load(b.ID)
	return indivisible || r.unusable(b)
}

func (r *round) unusable(b *manifest.Block) bool {
	return r.failed[b.ID] || r.busy(b) || r.Catalog.Damage.Has(b.Name())
}

func (r *round) merge() *job { return r.planner.next(r.manifest.Blocks) }

// finishSplit is cleaning too: a block's file keeps all its samples until the last have moved.
func (r *round) finishSplit() *job { return r.planner.nextSplit(r.manifest.Blocks) }

// renew rewrites a block of an older format, which takes more room and has no summaries.
func (r *round) renew() *job {
	for _, b := range slices.Backward(r.manifest.Blocks) {
		if b.Version < block.Format.Version && !r.unusable(&b) {
			return &job{why: "format", inputs: []manifest.Block{b}, shard: b.Shard}
		}
	}
	return nil
}

// look brings the round up to date.
func (r *round) look(busy func(*manifest.Block) bool) error {
	st := r.Catalog.Current()
	if st == nil {
		return catalog.ErrClosed
	}
	disk, err := r.Catalog.Dir.FS.Space(r.Catalog.Dir.Root)
	limits := r.Limits()
	r.manifest, r.cutoff, r.busy = st.Manifest, r.Keeper.Removable(), busy
	r.planner = planner{
		now: r.Catalog.Now().UnixMilli(), hurry: r.hurry, maxShard: limits.ShardBytes, maxMemory: limits.MergeBytes,
		maxMerge: min(disk.Total/mergeShare, (disk.Free-limits.ReservedBytes-r.Claimed())*3/4),
		maxSlice: r.cutoff.Policy.Size / mergeShare, barred: r.barred,
	}
	return err
}

// drain runs jobs until there is none. Each time, the first source that has one gives it.
func (c *Compactor) drain(ctx context.Context, hurry bool, sources ...func(*round) *job) error {
	c.gate.RLock()
	defer c.gate.RUnlock()
	r := &round{Compactor: c, hurry: hurry, failed: map[manifest.FileID]bool{}}
	pick := func(busy func(*manifest.Block) bool) (*job, error) {
		if err := r.look(busy); err != nil {
			return nil, err
		}
		for _, source := range sources {
			if j := source(r); j != nil {
				return j, nil
			}
		}
		return nil, nil
	}
	var errs []error
	for ctx.Err() == nil {
		// Between all jobs, so that no long row of them lets the store outgrow its limit.
		sizeErr := c.limitSize(ctx)
		j, err := c.board.take(ctx, c.Limits().MergeBytes, hurry, pick)
		if j == nil {
			return errors.Join(append(errs, sizeErr, err)...)
		}
		err = c.run(ctx, j)
		c.board.finish(j)
		errs = append(errs, r.noteFailure(j, err))
	}
	return errors.Join(append(errs, ctx.Err())...)
}

// noteFailure keeps a job that failed from being picked again, and words its error.
func (r *round) noteFailure(j *job, err error) error {
	if err == nil {
		return nil
	}
	blamed := slices.ContainsFunc(j.inputs, func(b manifest.Block) bool { return r.Catalog.Damage.Has(b.Name()) })
	for _, b := range j.inputs {
		if errors.Is(err, errIndivisible) {
			r.indivisible.Store(b.ID, true)
		} else if !blamed || j.drop {
			r.failed[b.ID] = true
		}
	}
	if errors.Is(err, errIndivisible) {
		return nil
	}
	return fmt.Errorf("rewrite %s (%s): %w", j.inputs[0].Name(), j.why, err)
}
