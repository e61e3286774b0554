package query

import (
	"maps"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

// What the engine takes for each, in bytes. TestChargesCoverTheHeap holds them to its heap.
const (
	pointBytes = 16
	// selectedBytes is a selected series, less its labels and parts.
	selectedBytes = 200
	// resultBytes is a series in the value of an expression, with its places in the tables that made it.
	resultBytes = 400
	// bufferedBytes is a sample in a window, which is in two buffers that grow by doubling.
	bufferedBytes = 96
	iteratorBytes = 2048
	// stepBytes is the statistics of a subquery's step, and noteBytes a warning.
	stepBytes = 16
	noteBytes = 500
	// valueBytes is a number as a label's value.
	valueBytes = 32
	// maxPreallocated is the most points that a series gets room for before it has any.
	maxPreallocated = 5000
)

// sizeOf returns the memory of a query's result.
func sizeOf(value parser.Value) (bytes float64) {
	const seriesBytes = 100
	switch value := value.(type) {
	case promql.Vector:
		for _, s := range value {
			bytes += 2*seriesBytes + float64(s.Metric.ByteSize())
			if s.H != nil {
				bytes += histogramBytes(s.H)
			}
		}
	case promql.Matrix:
		for _, s := range value {
			bytes += seriesBytes + float64(s.Metric.ByteSize()) + float64(cap(s.Floats)+cap(s.Histograms))*pointBytes
			for _, p := range s.Histograms {
				bytes += histogramBytes(p.H)
			}
		}
	}
	return bytes
}

func histogramBytes(h *histogram.FloatHistogram) float64 {
	spare := cap(h.PositiveBuckets) - len(h.PositiveBuckets) + cap(h.NegativeBuckets) - len(h.NegativeBuckets)
	return float64(h.Size() + 8*spare)
}

// flow is an upper estimate of the value of an expression.
type flow struct {
	series, points float64
	// labelBytes is that of the average series.
	labelBytes float64
	named      map[string]labelFlow
	// bytes is the memory of the value, and peak the most that was needed on the way to it.
	bytes, peak float64
}

// labelFlow is one label of a flow: its average length, and how many values it has.
type labelFlow struct{ bytes, values float64 }

// estimate returns the memory that the engine needs for the query, if it is given no more than so far.
func (m *meter) estimate() float64 {
	total := m.flowOf(m.statement.Expr, timesOf(m.statement)).peak
	for _, s := range m.selections {
		total += s.held
	}
	return total
}

func (m *meter) flowOf(expr parser.Expr, at times) flow {
	switch node := expr.(type) {
	case *parser.VectorSelector:
		return m.selected(node, at)
	case *parser.MatrixSelector:
		return m.flowOf(node.VectorSelector, at)
	case *parser.ParenExpr:
		return m.flowOf(node.Expr, at)
	case *parser.UnaryExpr:
		in := m.flowOf(node.Expr, at)
		return m.made(in, 0, in)
	case *parser.StepInvariantExpr:
		in := m.flowOf(node.Expr, at.within(node))
		out := in
		out.points = max(in.points, in.series) * at.count()
		return m.made(out, 0, in)
	case *parser.SubqueryExpr:
		out := m.flowOf(node.Expr, at.within(node))
		steps := at.within(node).count()
		out.peak += steps * stepBytes
		return out
	case *parser.AggregateExpr:
		return m.aggregated(node, at)
	case *parser.BinaryExpr:
		return m.combined(node, at)
	case *parser.Call:
		return m.called(node, at)
	case *parser.NumberLiteral:
		return m.made(flow{series: 1, points: at.count()}, 0)
	}
	return flow{}
}

// made fills in the memory of a value whose series each start with room for some steps.
func (m *meter) made(out flow, steps float64, inputs ...flow) flow {
	// Beyond query.max_samples the engine stops by itself. Growing slices have up to a quarter to spare, and are copied.
	points := max(1.5*min(out.points, m.maxSamples), out.series*min(steps, maxPreallocated))
	out.bytes, out.peak = out.series*(resultBytes+out.labelBytes)+points*pointBytes, 0
	var held float64
	for _, in := range inputs {
		out.peak, held = max(out.peak, held+in.peak), held+in.bytes
	}
	out.peak = max(out.peak, held+out.bytes)
	return out
}

func (m *meter) selected(node *parser.VectorSelector, at times) flow {
	if len(node.LabelMatchers) == 0 {
		return flow{}
	}
	return m.selections[node.LabelMatchers[0]].flow(at)
}

func (s *selection) flow(at times) flow {
	if s.series == 0 {
		return flow{}
	}
	out := flow{series: s.series, points: s.points, named: map[string]labelFlow{}}
	if s.window > 0 && s.meter.statement.Expr.Type() == parser.ValueTypeMatrix && at.count() == 1 {
		out.points = s.samples
	}
	for name, label := range s.named {
		out.named[name] = labelFlow{label.bytes / s.series, float64(len(label.values))}
	}
	out = s.meter.made(out, 0) // its labels are those of the selected series
	out.labelBytes = s.labelBytes / s.series
	out.peak += s.fullest * bufferedBytes
	return out
}

// only returns the labels of a flow that has lost all but some, and how many sets of those it can have.
func (f flow) only(names []string) (labelBytes, sets float64, named map[string]labelFlow) {
	sets, named = 1, map[string]labelFlow{}
	for _, name := range names {
		if label, has := f.named[name]; has {
			labelBytes, sets, named[name] = labelBytes+float64(len(name))+label.bytes, sets*(label.values+1), label
		}
	}
	return labelBytes, min(sets, f.series), named
}

// with returns a flow that has one more label.
func (f flow) with(name string, label labelFlow) flow {
	had := f.named[name]
	f.named = maps.Clone(f.named)
	if f.named == nil {
		f.named = map[string]labelFlow{}
	}
	f.named[name] = labelFlow{max(label.bytes, had.bytes), label.values + had.values}
	f.labelBytes += float64(len(name)) + max(label.bytes-had.bytes, 0)
	return f
}

func (m *meter) aggregated(node *parser.AggregateExpr, at times) flow {
	in, parameter := m.flowOf(node.Expr, at), m.flowOf(node.Param, at)
	out, steps := in, at.count()
	if !node.Without {
		out.labelBytes, out.series, out.named = in.only(node.Grouping)
	}
	switch node.Op {
	case parser.TOPK, parser.BOTTOMK, parser.LIMITK, parser.LIMIT_RATIO:
		groups := out.series
		out = in
		if k, fixed := node.Param.(*parser.NumberLiteral); fixed && node.Op != parser.LIMIT_RATIO && k.Val >= 0 {
			out.points = min(in.points, k.Val*groups*steps)
			out.series = min(in.series, k.Val*groups*steps)
		}
		out.labelBytes = 0 // they are shared
		out = m.made(out, steps, parameter, in)
		out.labelBytes = in.labelBytes
		return out
	case parser.COUNT_VALUES:
		out.series = in.series
		if seen, watched := m.counted[node]; watched {
			out.series = float64(len(seen))
		}
		out = out.with(literal(node.Param), labelFlow{valueBytes, out.series})
	default:
		// A group has a point at each step, or as many as the average series if those are histograms.
		out.points = min(in.points, out.series*max(steps, in.points/max(in.series, 1)))
	}
	return m.made(out, steps, parameter, in)
}

func (m *meter) combined(node *parser.BinaryExpr, at times) flow {
	left, right := m.flowOf(node.LHS, at), m.flowOf(node.RHS, at)
	out, other, matching := left, right, node.VectorMatching
	if node.LHS.Type() == parser.ValueTypeScalar || matching != nil && matching.Card == parser.CardOneToMany {
		out, other = right, left
	}
	if matching == nil {
		return m.made(out, at.count(), left, right)
	}
	if node.Op == parser.LOR {
		out.series, out.points = left.series+right.series, left.points+right.points
		out.labelBytes = (left.series*left.labelBytes + right.series*right.labelBytes) / max(out.series, 1)
		for name, label := range other.named {
			size := out.labelBytes
			out = out.with(name, label)
			out.labelBytes = size
		}
	}
	for _, name := range matching.Include {
		out = out.with(name, other.named[name])
	}
	out = m.made(out, at.count(), left, right)
	// Both sides are keyed by the labels that they match on, and the results by all of both sides'.
	for _, side := range []flow{left, right} {
		key := side.labelBytes
		if matching.On {
			key, _, _ = side.only(matching.MatchingLabels)
		}
		out.peak += side.series * key
	}
	if !node.Op.IsSetOperator() {
		out.peak += out.series * (left.labelBytes + right.labelBytes)
	}
	return out
}

func (m *meter) called(node *parser.Call, at times) flow {
	out, steps := flow{series: 1, points: at.count()}, at.count()
	var inputs []flow
	var extra float64
	for i, arg := range slices.Backward(node.Args) {
		in := m.flowOf(arg, at)
		switch kind := arg.Type(); {
		case kind == parser.ValueTypeVector:
			out = in
		case kind == parser.ValueTypeMatrix:
			out, steps = in, 0 // its series share their room
			if subquery, ok := arg.(*parser.SubqueryExpr); ok {
				inner := at.within(subquery)
				out.points = in.series * at.count()
				extra += min(in.points, float64(subquery.Range.Milliseconds())/inner.step) * bufferedBytes
			} else {
				in.bytes = 0 // only one window is held at a time
			}
		case i == 0 && strings.Contains(node.Func.Name, "quantile") && !isConstant(arg):
			extra += at.count() * noteBytes // each value that is out of range gets its own
		}
		inputs = append(inputs, in)
	}
	switch node.Func.Name {
	case "label_join", "label_replace":
		return relabelled(node, out)
	case "info":
		out.labelBytes += m.selections[nil].flow(at).labelBytes + inputs[0].labelBytes
	case "absent", "absent_over_time", "scalar":
		out = flow{series: 1, points: at.count()}
	case "histogram_quantiles":
		quantiles := float64(len(node.Args) - 2)
		out.series, out.points = out.series*quantiles, out.points*quantiles
	}
	out = m.made(out, steps, inputs...)
	out.peak += extra
	return out
}

func isConstant(expr parser.Expr) bool {
	switch expr.(type) {
	case *parser.NumberLiteral, *parser.StepInvariantExpr:
		return true
	}
	return false
}

func literal(expr parser.Expr) string {
	if text, ok := expr.(*parser.StringLiteral); ok {
		return text.Val
	}
	return ""
}

// copiedLabels returns the labels that a call makes another of.
func copiedLabels(call *parser.Call) (names []string) {
	switch call.Func.Name {
	case "label_join":
		for _, arg := range call.Args[3:] {
			names = append(names, literal(arg))
		}
	case "label_replace":
		names = append(names, literal(call.Args[3]))
	}
	return names
}

// relabelled is for label_join and label_replace, which leave the points where
// they are. Nested, they can double a label each time.
func relabelled(call *parser.Call, in flow) flow {
	text, sources := literal(call.Args[2]), copiedLabels(call)
	_, values, _ := in.only(sources)
	made := labelFlow{values: values}
	for _, name := range sources {
		copies := 1.0
		if call.Func.Name == "label_replace" {
			copies = float64(strings.Count(text, "$"))
		}
		made.bytes += float64(len(text)) + copies*in.named[name].bytes
	}
	out := in.with(literal(call.Args[1]), made)
	out.bytes += out.series * out.labelBytes
	out.peak = max(in.peak, out.bytes+2*made.bytes)
	// The old labels are garbage then, unless they are those of selected series, which are counted apart.
	out.bytes = max(out.bytes-in.series*in.labelBytes, out.series*(resultBytes+out.labelBytes))
	return out
}
