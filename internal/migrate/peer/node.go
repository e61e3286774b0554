// Package peer lets a node fill its own gaps from other nodes. It only pulls and
// never overwrites, so there is no leader, and a slip on one node cannot spread.
//
// Each round asks a peer for the hours of its tally that have changed. Where its
// sums are neither ours nor ones that we have been through, that time is read on
// both sides, and what is missing here is judged and stored.
//
//	node.go     reloads, and the upkeep of the tally; serve.go, what a peer is told
//	puller.go   the rounds with one peer; remote.go, its requests
//	backlog.go  which time differs; arrivals.go, whether senders are still at it; piece.go, what to read next
//	pull.go     reads a piece; series.go, what is a gap; totals.go, what would spoil a counter
//	status.go   whether the node has caught up, for the page, the metrics and the probe
package peer

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	roundEvery = 15 * time.Second
	saveEvery  = time.Minute
	// ShardLabel is the external label that tells the shards of a cluster apart.
	ShardLabel = "dexor_shard"
)

// Node is one store's dealings with its peers, across reloads.
type Node struct {
	// Manual, set before the first Apply, leaves all work to Round.
	Manual bool

	logger log.Logger
	// process tells this node from others, and from itself before a restart.
	process string
	setup   atomic.Pointer[setup]
	// beganEmpty is for the start of the tally, which saves it.
	beganEmpty atomic.Bool
	// turn is held by the one pull that may run, so that no gap is fetched from two peers.
	turn       chan struct{}
	readers    chan struct{}
	maxPending int

	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	background sync.WaitGroup

	lifecycle   sync.Mutex // allows one Apply or Close at a time, and guards stopPullers
	stopPullers func()

	mu sync.Mutex // guards these
	// tallier is nil until there is a peer, or one asks.
	tallier *store.Tallier
	// unreadable is the time that could not be counted.
	unreadable setbacks
}

// setup is what one configuration makes of the Node.
type setup struct {
	store   *store.Store
	gate    *admission.Gate
	filters admission.Relabelling
	identity
	pullers []*puller
}

// identity is what two nodes must agree in to be copies of each other.
type identity struct {
	Shard  string `json:"shard,omitempty"`
	Naming string `json:"naming"`
}

// New returns a Node without peers. The registry may be nil.
func New(logger log.Logger, registry prometheus.Registerer) *Node {
	n := &Node{
		logger: logger, process: rand.Text(), turn: make(chan struct{}, 1), readers: make(chan struct{}, maxReaders),
		maxPending: defaultMaxPending, stopPullers: func() {},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	if registry != nil {
		registry.MustRegister(collector{n})
	}
	return n
}

// Apply pulls from the peers of a configuration, in place of any others. The store is the same each time.
func (n *Node) Apply(cfg *config.Config, db *store.Store, gate *admission.Gate) {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	if n.ctx.Err() != nil {
		return
	}
	n.stopPullers()
	before, next := n.setup.Load(), &setup{store: db, gate: gate, identity: identity{Shard: cfg.ExternalLabels[ShardLabel]}}
	next.filters, next.Naming = gate.Policy().ForCopies()
	for i := range cfg.Peers {
		p := before.puller(cfg.Peers[i].Name())
		if p == nil {
			p = newPuller(n, cfg.Peers[i].Name(), before == nil)
		}
		p.connect(&cfg.Peers[i], fmt.Sprintf("peers[%d]", i))
		next.pullers = append(next.pullers, p)
	}
	if stats := db.Stats(); len(next.pullers) > 0 {
		n.beganEmpty.Store(before == nil && stats.MinTime > stats.MaxTime)
		n.startTally(db)
	}
	n.setup.Store(next)

	ctx, cancel := context.WithCancel(n.ctx)
	var running sync.WaitGroup
	for _, p := range next.pullers {
		if !n.Manual {
			running.Go(func() { p.run(ctx) })
		}
	}
	n.stopPullers = func() {
		cancel()
		running.Wait()
		for _, p := range next.pullers {
			p.remote.close()
		}
	}
}

func (s *setup) puller(name string) *puller {
	for i := 0; s != nil && i < len(s.pullers); i++ {
		if s.pullers[i].name == name {
			return s.pullers[i]
		}
	}
	return nil
}

// Close stops all work, and saves the tally. The store must still be open.
func (n *Node) Close() {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	n.stopPullers()
	n.background.Wait()
}

// startTally returns the store's, which it starts the first time.
func (n *Node) startTally(db *store.Store) *store.Tallier {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.tallier == nil {
		t := db.StartTally()
		t.AwaitsPeer.CompareAndSwap(false, n.beganEmpty.Load())
		if n.tallier = t; !n.Manual && n.ctx.Err() == nil {
			n.background.Go(func() { n.keepTally(t) })
		}
	}
	return n.tallier
}

func (n *Node) keepTally(t *store.Tallier) {
	var saved time.Time
	for n.ctx.Err() == nil {
		counted := n.countNext(n.ctx, t)
		if time.Since(saved) >= saveEvery {
			saved = time.Now()
			n.save(t)
		}
		if !counted {
			sleep(n.ctx, saveEvery)
		}
	}
	t.Follow()
	n.save(t)
}

func (n *Node) save(t *store.Tallier) {
	if err := t.Save(); err != nil {
		_ = level.Warn(n.logger).Log("msg", "Some samples will be compared with those of peers again after a restart", "err", err)
	}
}

// countNext reports whether there was time to count.
func (n *Node) countNext(ctx context.Context, t *store.Tallier) bool {
	t.Follow()
	times := t.Next(n.unreadable.waiting(time.Now()))
	if times.IsEmpty() {
		return false
	}
	err := fault.Contain(func() error { return t.Count(ctx, times) })
	switch {
	case err == nil:
		n.unreadable.succeed(times)
	case ctx.Err() == nil:
		n.unreadable.fail(times, err, time.Now())
		_ = level.Warn(n.logger).Log("msg", "Some time cannot be read, and so is not compared with peers", "times", describe(times), "err", err)
	}
	return true
}

// Round does all that is due, for a Node that is Manual.
func (n *Node) Round(ctx context.Context) error {
	s := n.setup.Load()
	t := n.startTally(s.store)
	for ctx.Err() == nil && n.countNext(ctx, t) {
		continue
	}
	for _, p := range slices.Repeat(s.pullers, 2) { // a difference must be seen twice
		for more := true; more; {
			var err error
			if more, err = p.round(ctx); err != nil {
				return err
			}
		}
	}
	return t.Save()
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func describe(times timespan.Span) string {
	const year10000 = 253402300800_000
	format := func(t int64) string { return time.UnixMilli(min(max(t, 0), year10000-1)).UTC().Format(time.RFC3339) }
	return format(times.Min) + " to " + format(times.Max)
}
