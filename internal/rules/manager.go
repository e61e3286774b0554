package rules

import (
	"context"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"
	slgk "github.com/tjhop/slog-gokit"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Manager runs the rules of one store, across reloads.
type Manager struct {
	logger       log.Logger
	slog         *slog.Logger
	metrics      *metrics
	groupMetrics *promrules.Metrics
	notifier     *alertSender
	// busy counts the queries and evaluations that the worker gives way to.
	busy atomic.Int32
	wake chan struct{}
	// correcting is the worker's time on corrections since it last took the changes.
	correcting time.Duration

	// Tests replace these. With manual, nothing runs by itself.
	now       func() time.Time
	manual    bool
	blockFrom int

	lifecycle sync.Mutex // allows one Apply or Close at a time, and guards these
	stop      func()
	closed    bool

	saving sync.Mutex // allows one save at a time, and guards saved; it comes before mu
	saved  []byte

	// mu guards the rest, and the coverage and progress of each rule. The setup
	// changes only while no group and no worker runs, so those read it without.
	mu sync.Mutex
	setup
	ledger   *ledger
	hadRules bool
	aged     agedTime
	turns    uint64
}

// setup is what one configuration makes of the Manager.
type setup struct {
	config      *config.Config
	store       *store.Store
	gate        *admission.Gate
	engine      promql.QueryEngine
	externalURL *url.URL
	groups      []*group
	// recorders has sources before their readers.
	recorders []*recorder
}

// New returns a Manager without rules. The registry may be nil.
func New(logger log.Logger, registry prometheus.Registerer) *Manager {
	m := &Manager{
		logger: logger, slog: slog.New(slgk.NewGoKitHandler(logger, slog.LevelWarn)), groupMetrics: promrules.NewGroupMetrics(registry),
		wake: make(chan struct{}, 1), now: time.Now, blockFrom: defaultBlockFrom, stop: func() {},
	}
	m.notifier, m.metrics = newAlertSender(m.slog, registry), newMetrics(m, registry)
	return m
}

func (m *Manager) warn(message string, details ...any) {
	_ = level.Warn(m.logger).Log(append([]any{"msg", message}, details...)...)
}

func (m *Manager) lookback() int64 { return time.Duration(m.config.Query.LookbackDelta).Milliseconds() }

// Apply runs the rules of a configuration, in place of any others. The store is the same each time.
func (m *Manager) Apply(cfg *config.Config, db *store.Store, gate *admission.Gate, engine promql.QueryEngine) {
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	if m.closed {
		return
	}
	m.stop()
	if err := m.notifier.apply(cfg.Notifier()); err != nil {
		m.warn("Alerts keep going to the old Alertmanagers", "err", err)
	}
	before := m.groups
	m.replace(cfg, db, gate, engine)
	m.handOver(before)
	m.takeChanges()
	m.saveOrWarn()
	if m.manual || len(m.groups)+len(m.ledger.Ended) == 0 {
		return
	}
	ctx, cancel := context.WithCancel(query.Reproducible(context.Background()))
	var running sync.WaitGroup
	m.stop = func() { cancel(); running.Wait() }
	for _, g := range m.groups {
		running.Go(func() { g.run(ctx) })
	}
	running.Go(func() { m.fill(ctx) })
}

// replace makes the new rules the current ones, and loses no change of the store between the two.
func (m *Manager) replace(cfg *config.Config, db *store.Store, gate *admission.Gate, engine promql.QueryEngine) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.config, m.store, m.gate, m.engine = cfg, db, gate, engine
	m.externalURL, _ = url.Parse(cfg.Web.PublicURL()) // the configuration has checked it
	if m.ledger == nil {
		m.ledger = m.loadLedger(db.Books().Manifest())
	}
	groups, recorders := m.load()
	ordered := connect(recorders)
	stagger(ordered)

	current, wasWatching := db.Books().Manifest(), len(m.recorders) > 0
	unseen := db.Watch().Select(selectorsOf(recorders), current.Sequence)
	if wasWatching {
		m.absorb(unseen, current.Changes)
	}
	m.hadRules = m.hadRules || len(m.ledger.Rules)+len(m.ledger.Ended) > 0
	m.groups, m.recorders = groups, ordered
	isFirst := len(m.ledger.Rules) == 0
	m.ledger.assign(recorders)
	nameNamesakes(recorders)
	for _, r := range recorders {
		r.horizon = r.grid.prior(r.group.dueStep())
		m.retryFailures(r)
	}
	if !wasWatching && len(recorders) > 0 {
		m.catchUp(isFirst)
	}
}

// catchUp takes all that came while nothing watched for changed. isFirst says
// that the ledger had no rules, and so has not followed the store. It needs mu.
func (m *Manager) catchUp(isFirst bool) {
	// The heads come first, so that a flush between the two hides nothing.
	if err := m.store.WatchHeads(); err != nil {
		m.warn("Could not look through the unflushed samples; results from late ones may be missing", "err", err)
	}
	current := m.store.Books().Manifest()
	for _, c := range current.Changes.Since(m.ledger.Through) {
		m.absorbCoarsely(&c)
	}
	if isFirst {
		for i := range current.Blocks {
			m.ledger.noteData(current.Blocks[i].Span())
		}
	}
}

// handOver gives alerts the state that they had before a reload, and ends those that are gone.
func (m *Manager) handOver(before []*group) {
	for _, old := range before {
		at := slices.IndexFunc(m.groups, func(g *group) bool { return g.File() == old.File() && g.Name() == old.Name() })
		if at < 0 {
			forgetGroup(m.groupMetrics, promrules.GroupKey(old.File(), old.Name()))
		} else if old.restored {
			m.groups[at].CopyState(old.Group)
			m.groups[at].restored = true
		}
	}
	current := map[int64]*alerter{}
	for _, g := range m.groups {
		for _, a := range g.alerts {
			current[int64(a.signature)] = a
		}
	}
	for _, old := range before {
		for _, was := range old.alerts {
			if a := current[int64(was.signature)]; a != nil {
				a.written, a.writtenAt, a.unmatched = was.written, was.writtenAt, was.unmatched
			} else if err := m.recordAlerts(context.Background(), was, max(old.dueStep(), was.writtenAt+1), nil); err != nil {
				m.warn("Could not end the series of an alert that was removed", "alert", was.Name(), "err", err)
			}
		}
	}
}

func (m *Manager) saveOrWarn() {
	if err := m.save(); err != nil {
		m.warn("Rules will repeat some work after a restart", "err", err)
	}
}

// Close stops all rules, and saves their progress. The store must still be open.
func (m *Manager) Close() {
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	if m.closed {
		return
	}
	m.closed = true
	m.stop()
	m.notifier.Stop()
	if m.ledger != nil {
		m.takeChanges()
		m.saveOrWarn()
	}
}

// Busy makes the filling of the past give way, until done is called.
func (m *Manager) Busy() (done func()) {
	m.busy.Add(1)
	return func() { m.busy.Add(-1) }
}

// RuleGroups implements the RulesRetriever of Prometheus's API.
func (m *Manager) RuleGroups() (groups []*promrules.Group) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, g := range m.groups {
		groups = append(groups, g.Group)
	}
	return groups
}

// AlertingRules implements the RulesRetriever of Prometheus's API.
func (m *Manager) AlertingRules() (alerts []*promrules.AlertingRule) {
	for _, g := range m.RuleGroups() {
		alerts = append(alerts, g.AlertingRules()...)
	}
	return alerts
}

// Alertmanagers implements the AlertmanagerRetriever of Prometheus's API.
func (m *Manager) Alertmanagers() []*url.URL { return m.notifier.Alertmanagers() }

// DroppedAlertmanagers implements the AlertmanagerRetriever of Prometheus's API.
func (m *Manager) DroppedAlertmanagers() []*url.URL { return m.notifier.DroppedAlertmanagers() }
