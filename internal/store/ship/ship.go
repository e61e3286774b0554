// Package ship keeps a bucket a mirror of a store. A round has these steps, a file each:
//
//	prefix   see that the prefix is this store's, and only then take the lease
//	audit    compare what the bucket has with what it should have
//	publish  upload and check the blocks, and then the manifest that makes them count
//	indexes  keep those of old blocks on the disk
//	evict    drop old blocks from the disk
//	sweep    delete the objects that the ledger proves superseded, after a delay
//
// attach, join and takeover decide what a store starts from, and heal fetches
// damaged blocks again.
package ship

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

const (
	// lookEvery is how often a Shipper that is not woken asks itself whether a round is due.
	lookEvery = time.Minute
	// auditEvery is the longest time between rounds. One with nothing to do only reads.
	auditEvery = time.Hour
	// briefly is how long a start or a stop waits for a bucket that it can do without.
	briefly = 3 * time.Second
)

// Options is what a Shipper works with. The Catalog has the bucket.
type Options struct {
	Catalog *catalog.Catalog
	Metrics *task.Metrics
	// LocalAge returns how long uploaded blocks stay on disk after their last sample.
	LocalAge func() time.Duration
	// IndexBytes bounds the indexes of the other blocks that are kept on disk, and SpareBytes is what the disk can spare.
	IndexBytes, SpareBytes func() int64
}

// Shipper uploads, evicts, sweeps and heals. Its turn is taken before its healer's lock.
type Shipper struct {
	Options
	bucket *bucket.Bucket
	healer *healer
	gauges *gauges

	turn task.Turn // allows one round at a time, and guards these
	// mirrored is the essence of the bucket's manifest after a round that succeeded, and else nil.
	mirrored []byte
	// lastRound and nextRound are when that round ran, and when another is due in any case.
	lastRound, nextRound time.Time
	// lastProbe is when it last looked for archived objects.
	lastProbe time.Time
	// checked has the objects that were found equal to their files since the last such round.
	checked set
	// unknown is the objects that were last reported as not this store's.
	unknown []string
	// indexSizes are those of the indexes that did not fit.
	indexSizes map[manifest.FileID]int64
}

// New returns a Shipper. It works only when it is called.
func New(options Options) *Shipper {
	gauges := newGauges()
	return &Shipper{
		Options: options, bucket: options.Catalog.Bucket, gauges: gauges, checked: set{}, indexSizes: map[manifest.FileID]int64{},
		healer: newHealer(options.Catalog, gauges.repairs),
	}
}

// Loops returns the Shipper's background work. wake says that the store has changed.
func (s *Shipper) Loops(wake task.Signal) []task.Loop {
	wake.Raise() // the first round takes the lease
	return []task.Loop{
		{Kind: task.Upload, Every: lookEvery, Wake: wake, Work: s.shipIfDue},
		{Kind: task.Lease, Every: s.bucket.Heartbeat(), Work: s.bucket.Answer},
		// Its signal only makes it back off after a failure.
		{Kind: repairTask, Every: healEvery, Wake: task.NewSignal(), Work: s.healer.healIfDue},
	}
}

// Start fetches the blocks that were found damaged or missing while the store
// opened. What takes long is left to the background.
func (s *Shipper) Start(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	if err := s.healer.healAll(ctx); err != nil {
		s.Catalog.Dir.Warn("Starting before all damaged blocks have been fetched from the bucket", err)
	}
}

// Pause waits for the round in progress, and lets none start until resume is called.
func (s *Shipper) Pause() (resume func()) { return s.turn.Wait() }

// Release gives up the lease, at a stop.
func (s *Shipper) Release() { release(s.bucket, s.Catalog.Dir) }

func release(b *bucket.Bucket, dir *catalog.Dir) {
	ctx, cancel := context.WithTimeout(context.Background(), briefly)
	defer cancel()
	if err := b.Release(ctx); err != nil {
		dir.Warn("Could not release the bucket's lease; it will lapse", err)
	}
}

// Ship does now all that background work would do with time, except that it waits out no delay.
func (s *Shipper) Ship(ctx context.Context) error {
	release, err := s.turn.Take(ctx)
	if err != nil {
		return err
	}
	defer release()
	// A block that cannot be fetched must not hold up the others.
	healErr := s.healer.healAll(ctx)
	roundErr := s.round(ctx)
	return errors.Join(healErr, roundErr)
}

func (s *Shipper) shipIfDue(ctx context.Context) error {
	defer s.Pause()()
	st := s.Catalog.Current()
	if st == nil {
		return catalog.ErrClosed
	}
	if s.isDue(st.Manifest) {
		return s.round(ctx)
	}
	s.gauges.synced.SetToCurrentTime()
	return nil
}

func (s *Shipper) isDue(m *manifest.Manifest) bool {
	now := s.Catalog.Now()
	isTime := now.Before(s.lastRound) || !now.Before(s.nextRound)
	return isTime || !s.bucket.Holding() || !bytes.Equal(essence(m), s.mirrored)
}

func (s *Shipper) round(ctx context.Context) error {
	s.mirrored = nil
	p, err := s.claim(ctx)
	if err != nil {
		return err
	}
	if err := s.audit(ctx, p); err != nil {
		return err
	}
	if err := s.publish(ctx, p); err != nil {
		return err
	}
	// Each goes on after another has failed.
	indexErr := s.keepIndexes(ctx)
	evictErr := s.evict(ctx)
	nextSweep, sweepErr := s.sweep(ctx, p)
	if err := errors.Join(indexErr, evictErr, sweepErr); err != nil {
		return err
	}
	clear(s.checked)
	s.mirrored = p.essence
	s.lastRound = s.Catalog.Now()
	s.nextRound = s.lastRound.Add(min(auditEvery, nextSweep))
	s.gauges.synced.SetToCurrentTime()
	return nil
}

// manifest returns the store's manifest as it is now.
func (s *Shipper) manifest() (*manifest.Manifest, error) {
	st := s.Catalog.Current()
	if st == nil {
		return nil, catalog.ErrClosed
	}
	return st.Manifest, nil
}

// edit durably changes the manifest and its ledger. If that would change nothing, it writes nothing.
func (s *Shipper) edit(change func(*manifest.Manifest, *ledger)) error {
	apply := func(m *manifest.Manifest) {
		l := ledgerOf(m)
		change(m, l)
		m.Shipping = l.encode()
	}
	before, err := s.manifest()
	if err != nil {
		return err
	}
	after := before.Clone()
	apply(after)
	if bytes.Equal(before.Encode(), after.Encode()) {
		return nil
	}
	return s.Catalog.Edit(apply)
}

type set map[string]bool

func setOf(names []string) set {
	s := make(set, len(names))
	for _, name := range names {
		s[name] = true
	}
	return s
}

// namedBy returns the blocks and the annex of m, which may be nil.
func namedBy(m *manifest.Manifest) set {
	if m == nil {
		return set{}
	}
	return setOf(m.Files(func(*manifest.Block) bool { return true }))
}
