package query

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// metered is Prometheus's engine, within the steps that a query may have and the memory of its request.
type metered struct {
	next       promql.QueryEngine
	maxSamples int
}

func (e metered) NewInstantQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	m := &meter{Queryable: from, maxSamples: float64(e.maxSamples)}
	return m.admit(e.next.NewInstantQuery(ctx, m, options, expr, at))
}

func (e metered) NewRangeQuery(ctx context.Context, from storage.Queryable, options promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	m := &meter{Queryable: from, maxSamples: float64(e.maxSamples)}
	return m.admit(e.next.NewRangeQuery(ctx, m, options, expr, start, end, step))
}

func (m *meter) admit(q promql.Query, err error) (promql.Query, error) {
	if err == nil {
		err = checkSteps(q.Statement().(*parser.EvalStmt), int(m.maxSamples))
	}
	if err != nil {
		return nil, err
	}
	return meteredQuery{q, m}, nil
}

type meteredQuery struct {
	promql.Query
	meter *meter
}

func (q meteredQuery) Exec(ctx context.Context) *promql.Result { return q.meter.exec(ctx, q.Query) }

// meter is the storage as Prometheus's engine sees it. The engine counts only
// samples, so the meter notes what it is given, and charges the query for what
// it will make of that: see estimate.go.
type meter struct {
	storage.Queryable
	maxSamples float64

	ctx       context.Context
	statement *parser.EvalStmt
	// names are the labels that the query groups by or copies.
	names map[string]bool
	// selections are known by their first matcher. That of nil has what info() selects.
	selections map[*labels.Matcher]*selection
	// counted has the series that each count_values has made so far.
	counted map[*parser.AggregateExpr]map[uint64]struct{}
	hooked  []*parser.Call

	charged float64
	// unsettled is about how many bytes have been noted since the last charge.
	unsettled float64
	err       error
}

// exec runs a query that was prepared on m.
func (m *meter) exec(ctx context.Context, q promql.Query) (result *promql.Result) {
	m.ctx, m.statement = ctx, q.Statement().(*parser.EvalStmt)
	m.names, m.counted = map[string]bool{}, map[*parser.AggregateExpr]map[uint64]struct{}{}
	m.selections = map[*labels.Matcher]*selection{nil: {meter: m, at: timesOf(m.statement)}}
	defer func() {
		if result == nil { // it has panicked
			result = new(promql.Result)
		}
		m.keepOnly(result.Value)
	}()
	m.survey(m.statement.Expr, timesOf(m.statement), 0)
	if err := m.settle(); err != nil {
		return &promql.Result{Err: err}
	}
	result = q.Exec(ctx)
	// The engine overlooks the errors of some iterators, so that of m counts first.
	if m.err == nil && result.Err == nil {
		m.chargeUpTo(sizeOf(result.Value))
	}
	if m.err != nil {
		return &promql.Result{Err: m.err}
	}
	return result
}

// keepOnly lets go of the series that were selected, and gives back all but the memory of a value.
func (m *meter) keepOnly(value parser.Value) {
	parser.Inspect(m.statement.Expr, func(node parser.Node, _ []parser.Node) error {
		if selector, ok := node.(*parser.VectorSelector); ok {
			selector.Series, selector.UnexpandedSeriesSet = nil, nil
		}
		return nil
	})
	for _, call := range m.hooked {
		hooks.Delete(&call.Args[0])
	}
	_ = intake.Charge(m.ctx, -int(max(m.charged-sizeOf(value), 0)))
	m.selections, m.counted = nil, nil
}

// survey finds the selectors and label names of an expression, and sets its hooks.
func (m *meter) survey(node parser.Node, at times, window int64) {
	var names []string
	switch node := node.(type) {
	case *parser.MatrixSelector:
		window = node.Range.Milliseconds()
	case *parser.VectorSelector:
		if len(node.LabelMatchers) > 0 {
			m.selections[node.LabelMatchers[0]] = &selection{meter: m, at: at, window: window}
		}
	case *parser.BinaryExpr:
		if node.VectorMatching != nil {
			names = slices.Concat(node.VectorMatching.MatchingLabels, node.VectorMatching.Include)
		}
	case *parser.AggregateExpr:
		names = node.Grouping
		if node.Op == parser.COUNT_VALUES && at.count() > 1 {
			m.watchCountValues(node)
		}
	case *parser.Call:
		names = copiedLabels(node)
		if takesWindows(node.Func) {
			m.hook(node, func([]promql.Vector) error { return m.ctx.Err() })
		}
	}
	for _, name := range names {
		m.names[name] = true
	}
	for child := range parser.ChildrenIter(node) {
		m.survey(child, at.within(node), window)
	}
}

func (m *meter) hook(call *parser.Call, hook stepHook) {
	m.hooked = append(m.hooked, call)
	hooks.Store(&call.Args[0], hook)
}

// watchCountValues counts the series of a count_values as they arise: there can be one for each sample.
func (m *meter) watchCountValues(node *parser.AggregateExpr) {
	call, seen := watchedSteps(node.Expr), map[uint64]struct{}{}
	node.Expr, m.counted[node] = call, seen
	grouping, buf := slices.Sorted(slices.Values(node.Grouping)), []byte(nil)
	m.hook(call, func(step []promql.Vector) error {
		before := len(seen)
		for _, sample := range step[0] {
			var group uint64
			if node.Without {
				group, buf = sample.Metric.HashWithoutLabels(buf, grouping...)
			} else {
				group, buf = sample.Metric.HashForLabels(buf, grouping...)
			}
			value := sample.F
			if sample.H != nil {
				value = sample.H.Sum + math.Pi*sample.H.Count
			}
			seen[group^math.Float64bits(value)] = struct{}{}
		}
		return m.note(float64(len(seen)-before) * maxPreallocated * pointBytes)
	})
}

// settleEvery spaces the estimates, each of which walks the query.
const settleEvery = 128 << 10

func (m *meter) note(bytes float64) error {
	m.unsettled += bytes
	if m.unsettled < settleEvery {
		return m.err
	}
	return m.settle()
}

func (m *meter) settle() error {
	m.unsettled = 0
	if m.err == nil {
		m.chargeUpTo(m.estimate())
	}
	return m.err
}

func (m *meter) chargeUpTo(needed float64) {
	const beyondAnyBudget = 1 << 60
	if !(needed < beyondAnyBudget) { // or not a number
		needed = beyondAnyBudget
	}
	if more := math.Ceil(needed - m.charged); more > 0 {
		m.err = intake.Charge(m.ctx, int(more))
		if m.err == nil {
			m.charged += more
		}
	}
}

// Querier implements storage.Queryable.
func (m *meter) Querier(mint, maxt int64) (storage.Querier, error) {
	q, err := m.Queryable.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return meteredQuerier{q, m}, nil
}

type meteredQuerier struct {
	storage.Querier
	meter *meter
}

func (q meteredQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	selected := q.meter.selections[nil]
	if len(matchers) > 0 {
		selected = cmp.Or(q.meter.selections[matchers[0]], selected)
	}
	return &meteredSet{SeriesSet: q.Querier.Select(ctx, sorted, hints, matchers...), selection: selected}
}
