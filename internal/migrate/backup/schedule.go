package backup

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

// After a failure, the pause doubles from firstPause to lastPause, or to the interval if that is less.
const firstPause, lastPause = time.Minute, time.Hour

// Plan is what the setting asks for. The zero value asks for nothing.
type Plan struct {
	// ID is equal for equal settings.
	ID       string
	Place    *Place
	Interval time.Duration
	Options  Options
}

// Schedule makes backups at intervals. It keeps no file: the place says when the last one was.
type Schedule struct {
	logger   log.Logger
	failures prometheus.Counter

	lifecycle sync.Mutex // allows one Apply or Close at a time, and guards these
	planID    string
	stop      func()
	closed    bool

	mu     sync.Mutex // guards status
	status status
}

type status struct {
	interval time.Duration
	// last is nil until a whole backup is known.
	last    *Backup
	failure error
	// unpruned is the number of a backup after which the prune has failed, or zero.
	unpruned uint64
}

// NewSchedule returns one without a Plan.
func NewSchedule(logger log.Logger, registry prometheus.Registerer) *Schedule {
	with := promauto.With(registry)
	s := &Schedule{logger: logger, stop: func() {}, failures: with.NewCounter(prometheus.CounterOpts{
		Name: "dexor_backup_failures_total", Help: "Scheduled backups, and prunes after them, that failed.",
	})}
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "dexor_backup_interval_seconds", Help: "backup.interval, or 0 if no backup is scheduled.",
	}, func() float64 { return s.current().interval.Seconds() })
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "dexor_backup_last_success_timestamp_seconds", Help: "When the latest whole backup of the schedule began, or 0 if none is known.",
	}, func() float64 {
		if last := s.current().last; last != nil {
			return float64(last.Time.UnixMilli()) / 1000
		}
		return 0
	})
	return s
}

func (s *Schedule) current() status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

func (s *Schedule) update(change func(*status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.status)
}

// Notices returns what the operator should know now, as sentences.
func (s *Schedule) Notices() []string {
	switch now := s.current(); {
	case now.failure == nil:
		return nil
	case now.last == nil:
		return []string{fmt.Sprintf("The scheduled backup fails, and no whole one is known: %v.", now.failure)}
	default:
		return []string{fmt.Sprintf("The scheduled backup fails: %v. The latest whole one is %s.", now.failure, now.last)}
	}
}

// Apply follows a plan for the node of a store. A backup in progress goes on unless the plan is another.
func (s *Schedule) Apply(plan Plan, node Node, storeID uint64) {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.closed || plan.ID == s.planID {
		return
	}
	s.stop()
	s.planID = plan.ID
	s.update(func(now *status) { *now = status{interval: plan.Interval} })
	if plan.Place == nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	s.stop = func() { cancel(); running.Wait() }
	running.Go(func() { s.follow(ctx, plan, node, storeID) })
}

// Close ends a backup in progress, which the next start resumes.
func (s *Schedule) Close() {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	s.closed = true
	s.stop()
}

func (s *Schedule) follow(ctx context.Context, plan Plan, node Node, storeID uint64) {
	for pause := firstPause; ; {
		var wait time.Duration
		err := fault.Contain(func() (err error) {
			wait, err = s.backUpIfDue(ctx, plan, node, storeID)
			return err
		})
		if ctx.Err() != nil {
			return
		}
		s.update(func(now *status) { now.failure = err })
		if err == nil {
			pause = firstPause
		} else {
			wait, pause = min(pause, plan.Interval), min(2*pause, lastPause)
			s.failures.Inc()
			_ = level.Error(s.logger).Log("msg", "The scheduled backup failed and will be tried again", "in", wait, "err", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// backUpIfDue returns how long it is until the next one is.
func (s *Schedule) backUpIfDue(ctx context.Context, plan Plan, node Node, storeID uint64) (wait time.Duration, _ error) {
	if err := plan.Place.mark(ctx); err != nil {
		return 0, err
	}
	found, err := plan.Place.takeInventory(ctx, recentBackups)
	if err != nil {
		return 0, err
	}
	// One from the future is of a clock that was wrong, and must not put off the next.
	last := latestWhole(found.backups, func(b *Backup) bool { return b.Store == storeID && !b.Time.After(time.Now()) })
	s.update(func(now *status) { now.last = last })
	if last != nil && time.Since(last.Time) < plan.Interval {
		err := s.repeatFailedPrune(ctx, plan)
		return plan.Interval - time.Since(last.Time), err
	}
	result, err := plan.Place.BackUp(ctx, node, plan.Options)
	b := result.Backup
	if b == nil {
		return 0, err
	}
	s.update(func(now *status) {
		now.last, now.unpruned = b, 0
		if err != nil {
			now.unpruned = b.Number
		}
	})
	_ = level.Info(s.logger).Log("msg", "Made a backup", "number", b.Number, "to", plan.Place.Name,
		"size", units.Bytes(b.Bytes()), "copied", units.Bytes(result.Copied), "pruned", len(result.Pruned.Backups), "duration", time.Since(b.Time))
	return plan.Interval - time.Since(b.Time), err
}

func (s *Schedule) repeatFailedPrune(ctx context.Context, plan Plan) error {
	number := s.current().unpruned
	if number == 0 {
		return nil
	}
	if _, err := plan.Place.Prune(ctx, PruneOptions{Keep: plan.Options.Keep, Now: time.Now(), verified: number}); err != nil {
		return fmt.Errorf("older backups cannot be pruned: %w", err)
	}
	s.update(func(now *status) { now.unpruned = 0 })
	return nil
}
