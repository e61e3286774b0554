package peer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// State is how a node stands with one peer, in the words of the status page.
type State string

// The states.
const (
	Comparing  State = "comparing"
	CatchingUp State = "catching up"
	CaughtUp   State = "caught up"
	Failing    State = "failing"
	Itself     State = "this node itself"
)

// Status describes one peer.
type Status struct {
	Name  string
	State State
	// Problem says why it is Failing.
	Problem string
	// Up says that the peer has answered the latest round, and may be copied from.
	Up bool
	// LastCaughtUp is zero if the node has not been since its start.
	LastCaughtUp time.Time
	// Missing is about how many samples are left to pull. Pulled and Compared count since the start.
	Missing, Pulled, Compared int64

	// starting says that the first comparison since the start is not over, and behind that gaps are known.
	starting, behind bool
}

func (p *puller) update(change func(*Status)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.status)
}

// noteFailure is for a peer that cannot be asked. Gaps that are known stay so.
func (p *puller) noteFailure(err error) {
	// Not at the first: a node that lists itself asks before it is ready to answer.
	if p.failures++; p.failures == 2 {
		_ = level.Warn(p.logger).Log("msg", "Cannot compare with a peer, and will keep trying", "err", err)
	}
	p.update(func(s *Status) {
		s.State, s.Problem, s.Up, s.starting = Failing, err.Error(), false, false
	})
}

func (p *puller) noteProgress(state *standing, theirFailure string, tallier *store.Tallier) {
	var missing int64
	var behind bool
	for _, d := range state.open {
		missing += max(d.theirs-d.ours, 0)
		isGap := (p.eager || p.arrivals[d.times].steady) && !d.isSmall(p.usualShare)
		behind = behind || isGap && d.times.Max < state.now-overdue
	}
	if len(state.open) == 0 { // the gap may have been filled from elsewhere
		p.failed.succeed(timespan.All)
	}
	problem := p.failed.latest()
	if len(state.unreadable.Without(state.unwanted...)) > 0 && problem == "" {
		problem = "some time cannot be read here: " + p.node.unreadable.latest()
		if theirFailure != "" {
			problem = "it cannot read some time: " + theirFailure
		}
	}
	uncounted := state.uncounted.Without(state.unreadable...)
	awaited := len(uncounted.Within(timespan.After(state.now-awaitedPast))) > 0
	if len(state.due) == 0 && !awaited {
		p.eager = false
	}
	if len(state.due)+len(uncounted) == 0 && p.failed.latest() == "" {
		tallier.AwaitsPeer.Store(false)
	}
	p.update(func(s *Status) {
		s.Up, s.Problem, s.Missing, s.behind, s.starting = true, problem, missing, behind, s.starting && p.eager
		switch {
		case problem != "":
			s.State = Failing
		case behind || p.eager && len(state.due) > 0:
			s.State = CatchingUp
		case len(uncounted) > 0:
			s.State = Comparing
		default:
			if s.State != CaughtUp {
				_ = level.Info(p.logger).Log("msg", "Caught up with a peer")
			}
			s.State, s.LastCaughtUp = CaughtUp, time.Now()
		}
	})
}

// Statuses describes the peers, in the order of the configuration.
func (n *Node) Statuses() (all []Status) {
	if s := n.setup.Load(); s != nil {
		for _, p := range s.pullers {
			p.update(func(status *Status) { all = append(all, *status) })
		}
	}
	return all
}

// Others returns the names of the peers that are not known to be this node itself.
func (n *Node) Others() (names []string) {
	for _, s := range n.Statuses() {
		if s.State != Itself {
			names = append(names, s.Name)
		}
	}
	return names
}

// Behind says why the node's answers may lack what a peer has, or returns nil. A peer that
// cannot be reached counts only if gaps are known, or if the node began empty.
func (n *Node) Behind() error {
	s := n.setup.Load()
	if s == nil {
		return errors.New("it is opening the store")
	}
	peers := slices.DeleteFunc(n.Statuses(), func(s Status) bool { return s.State == Itself })
	for _, peer := range peers {
		if peer.behind {
			return fmt.Errorf("about %d samples are left to pull from a peer", max(peer.Missing, 1))
		}
	}
	switch {
	case slices.ContainsFunc(peers, func(s Status) bool { return s.starting }):
		return errors.New("it has just started, and is comparing its samples with those of a peer")
	case len(peers) > 0 && n.startTally(s.store).AwaitsPeer.Load():
		return errors.New("it began with an empty disk, and has not caught up with any peer since")
	}
	return nil
}

var (
	caughtUpDesc = prometheus.NewDesc("dexor_caught_up", "0 while /-/caught-up answers 503.", nil, nil)
	peerUpDesc   = peerDesc("up", "1 if the peer has answered the latest comparison, and may be copied from.")
	peerDoneDesc = peerDesc("caught_up", "1 if the latest comparison with the peer covered all time, and found no large gap.")
	missingDesc  = peerDesc("missing_samples", "About how many samples are left to pull from the peer.")
	pulledDesc   = peerDesc("pulled_samples_total", "Samples from the peer that filled a gap.")
	comparedDesc = peerDesc("compared_samples_total", "Samples that were fetched from the peer to look for gaps.")
)

func peerDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("dexor_peer_"+name, help, []string{"peer"}, nil)
}

type collector struct{ *Node }

func (collector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range [...]*prometheus.Desc{caughtUpDesc, peerUpDesc, peerDoneDesc, missingDesc, pulledDesc, comparedDesc} {
		descs <- desc
	}
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	oneIf := map[bool]float64{true: 1}
	metrics <- prometheus.MustNewConstMetric(caughtUpDesc, prometheus.GaugeValue, oneIf[c.Behind() == nil])
	for _, s := range c.Statuses() {
		if s.State == Itself {
			continue
		}
		metrics <- prometheus.MustNewConstMetric(peerUpDesc, prometheus.GaugeValue, oneIf[s.Up], s.Name)
		metrics <- prometheus.MustNewConstMetric(peerDoneDesc, prometheus.GaugeValue, oneIf[s.State == CaughtUp], s.Name)
		metrics <- prometheus.MustNewConstMetric(missingDesc, prometheus.GaugeValue, float64(s.Missing), s.Name)
		metrics <- prometheus.MustNewConstMetric(pulledDesc, prometheus.CounterValue, float64(s.Pulled), s.Name)
		metrics <- prometheus.MustNewConstMetric(comparedDesc, prometheus.CounterValue, float64(s.Compared), s.Name)
	}
}
