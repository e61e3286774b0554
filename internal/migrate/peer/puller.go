package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Times of samples are in milliseconds.
const (
	// arrivalTime is left to senders, before a difference counts as a gap.
	arrivalTime = int64(20_000)
	// A gap that is older than overdue means that the node is behind.
	overdue = 2 * minute
	// A node that starts waits until this much of the past has been counted.
	awaitedPast = 28 * 24 * 60 * minute

	// After a pull that brought nothing, small differences rest so many times as long, up to maxRest.
	restFactor = 50
	maxRest    = 10 * time.Minute
)

// puller fills the store from one peer.
type puller struct {
	node   *Node
	name   string
	logger log.Logger

	// These belong to the one round that runs.
	remote  remote
	process string
	backlog *backlog
	// failures counts the rounds in a row in which the peer could not be asked.
	failures int
	// eager is set from a start or a failure until the node has caught up. It leaves no time to senders.
	eager     bool
	arrivals  arrivals
	restUntil time.Time
	// usualShare is how much of the peer's latest samples the store had, when a pull of them last brought nothing.
	usualShare float64
	failed     setbacks
	// lacksMetadata says that the peer's descriptions of metrics have not been fetched yet.
	lacksMetadata bool

	mu     sync.Mutex // guards status
	status Status
}

func newPuller(n *Node, name string, atStart bool) *puller {
	return &puller{
		node: n, name: name, logger: log.With(n.logger, "peer", name), eager: true, usualShare: 1, lacksMetadata: true,
		status: Status{Name: name, State: Comparing, starting: atStart},
	}
}

// connect is for a puller that does not run. A reload may be what mends a failure, so all is tried anew.
func (p *puller) connect(peer *config.Peer, key string) {
	p.remote = newRemote(peer, key)
	p.failed.succeed(timespan.All)
}

func (p *puller) run(ctx context.Context) {
	for pause := time.Second; ctx.Err() == nil; {
		more, err := p.round(ctx)
		if more {
			continue
		}
		if err == nil && !p.eager {
			sleep(ctx, roundEvery)
			pause = time.Second
		} else {
			sleep(ctx, pause)
			pause = min(2*pause, roundEvery)
		}
	}
}

// round asks the peer what has changed, and pulls for about roundEvery. more says that work is left.
func (p *puller) round(ctx context.Context) (more bool, _ error) {
	s := p.node.setup.Load()
	tallier := p.node.startTally(s.store)
	if p.backlog == nil || p.backlog.doubts != tallier.Doubts() {
		p.backlog, p.process = newBacklog(tallier.Tally), ""
	}
	began := s.store.Now()
	answer, changes, err := p.remote.report(ctx, p.process, p.backlog.version)
	if ctx.Err() != nil {
		return false, ctx.Err()
	}
	if err == nil && answer.Process == p.node.process {
		p.update(func(status *Status) { *status = Status{Name: p.name, State: Itself} })
		if p.eager = false; len(s.pullers) == 1 {
			tallier.AwaitsPeer.Store(false)
		}
		return false, nil
	}
	if err == nil {
		err = s.checkCopy(answer.identity)
	}
	if err != nil {
		p.eager = true
		p.noteFailure(err)
		return false, err
	}
	if p.failures = 0; answer.Process != p.process {
		p.backlog, p.process = newBacklog(tallier.Tally), answer.Process
		p.failed.succeed(timespan.All)
	}
	p.backlog.add(&changes)
	defer p.backlog.trim()
	p.arrivals = p.arrivals.next(p.backlog.differences(s.unwanted()))

	for deadline := time.Now().Add(roundEvery); ; {
		state := p.survey(s, began)
		state.uncounted = changes.Uncounted.Union(tallier.Uncounted()).Without(state.unwanted...)
		state.unreadable = timespan.SetOf(answer.Unreadable...).Union(p.node.unreadable.waiting(time.Time{}))
		if len(state.due) == 0 && p.lacksMetadata {
			err = errors.Join(err, p.pullMetadata(ctx, s))
		}
		if p.noteProgress(&state, answer.Failure, tallier); len(state.due) == 0 || ctx.Err() != nil {
			return false, errors.Join(err, ctx.Err())
		} else if time.Now().After(deadline) {
			return true, err
		}
		err = errors.Join(err, p.pullNext(ctx, s, began))
	}
}

// checkCopy says why a peer's samples do not belong here.
func (s *setup) checkCopy(theirs identity) error {
	switch {
	case theirs.Shard != s.Shard && theirs.Shard != "" && s.Shard != "":
		return fmt.Errorf("it is another shard: its external label %s is %.100q, and this node's is %q. List only nodes of the same shard in peers", ShardLabel, theirs.Shard, s.Shard)
	case theirs.Naming != s.Naming:
		return errors.New("it stores series under other labels, so they would be doubled here. Give both nodes the same ha.replica_label, and the same relabel_configs that change labels")
	}
	return nil
}

// standing is how far the store is from a peer.
type standing struct {
	now int64
	// open has the differences that senders have had their time for, and due those of them to pull now.
	open, due                       []difference
	unwanted, uncounted, unreadable timespan.Set
}

// unwanted returns the time of which the store takes nothing.
func (s *setup) unwanted() timespan.Set {
	cutoff := s.store.Keeps()
	oldest, _ := cutoff.Bounds()
	times := timespan.SetOf(timespan.Before(oldest))
	exclusions, _ := s.store.Exclusions()
	for i := range exclusions {
		if exclusions[i].TakesAllSeries() {
			times = times.Union(exclusions[i].Times)
		}
	}
	return times
}

func (p *puller) survey(s *setup, now int64) standing {
	state := standing{now: now, unwanted: s.unwanted()}
	state.open = slices.DeleteFunc(p.backlog.differences(state.unwanted), func(d difference) bool {
		isWantedNow := p.eager && d.part != wholeHour && d.times.Min <= now
		return d.times.Max > now-arrivalTime && !isWantedNow
	})
	resting, failed := time.Now().Before(p.restUntil), p.failed.waiting(time.Now())
	for _, d := range state.open {
		waits := !p.arrivals[d.times].steady || resting && d.isSmall(p.usualShare)
		if (p.eager || !waits) && len(failed.Within(d.times)) == 0 {
			state.due = append(state.due, d)
		}
	}
	return state
}

// pullNext pulls one piece.
func (p *puller) pullNext(ctx context.Context, s *setup, now int64) error {
	select {
	case p.node.turn <- struct{}{}:
		defer func() { <-p.node.turn }()
	case <-ctx.Done():
		return nil
	}
	state := p.survey(s, now) // again, as another peer may have had the turn
	if len(state.due) == 0 {
		return nil
	}
	piece, times := nextPiece(state.due, p.backlog.own, p.failed.waiting(time.Now()), now)
	began, job := time.Now(), &pull{setup: s, remote: p.remote, times: times, maxPending: p.node.maxPending}
	err := fault.Contain(func() error { return job.run(ctx) })
	p.update(func(status *Status) {
		status.Pulled, status.Compared = status.Pulled+job.filled, status.Compared+job.compared
	})
	if job.filled > 0 {
		_ = level.Info(p.logger).Log("msg", "Filled a gap from a peer", "samples", job.filled, "times", describe(times), "duration", time.Since(began))
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, store.ErrRemovedMeanwhile):
		return nil
	case err != nil:
		p.failed.fail(times, err, time.Now())
		_ = level.Warn(p.logger).Log("msg", "Could not fill a gap from a peer, and will try again", "times", describe(times), "err", err)
		return err
	case job.filled == 0:
		p.rest(piece, time.Since(began), now)
	}
	p.failed.succeed(times)
	p.backlog.settle(piece)
	return nil
}

// rest follows a pull that has brought nothing.
func (p *puller) rest(piece []difference, took time.Duration, now int64) {
	if !p.node.Manual {
		p.restUntil = time.Now().Add(min(restFactor*took, maxRest))
	}
	var theirs, ours int64
	for _, d := range piece {
		theirs, ours = theirs+d.theirs, ours+d.ours
	}
	if ours > 0 && piece[0].times.Max >= now-latestTime {
		p.usualShare = min(float64(ours)/float64(theirs), 1)
	}
}

// pullMetadata takes the descriptions of the metrics that have none here. Senders repeat those of live ones.
func (p *puller) pullMetadata(ctx context.Context, s *setup) error {
	all, err := p.remote.metadata(ctx)
	if err != nil {
		return err
	}
	err = s.store.FillMetadata(all)
	p.lacksMetadata = err != nil
	return err
}
