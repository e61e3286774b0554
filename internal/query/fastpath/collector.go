package fastpath

import (
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// collector turns the values of series into a subtree's answer.
type collector struct {
	*subtree
	maxPoints int

	warnings annotations.Annotations
	points   int
	series   promql.Matrix
	// groups are in the order of their first series. cells is the size of them all.
	groups  []*group
	groupOf map[uint64]*group
	cells   int
	// named has the hashes of the series so far, less their names.
	named      map[uint64]struct{}
	lastMetric string
	// labelBytes is that of the series and groups that it keeps, and ranked that of all series that it has ranked.
	labelBytes int
	ranked     struct{ series, labelBytes int }
	spareBytes int // of the histograms that it keeps
}

func newCollector(s *subtree, maxPoints int) *collector {
	return &collector{subtree: s, maxPoints: maxPoints, series: promql.Matrix{}, groupOf: map[uint64]*group{}, named: map[uint64]struct{}{}}
}

// prepare does the part of add that needs no order, and so no lock.
func (c *collector) prepare(b *batch) {
	buf := make([]byte, 0, 1024)
	for i := range b.series {
		s, row := &b.series[i], b.row(i)
		s.from, s.to = 0, len(row)
		for s.from < s.to && isAbsent(row[s.from]) {
			s.from++
		}
		for s.from < s.to && isAbsent(row[s.to-1]) {
			s.to--
		}
		if s.from == s.to {
			continue
		}
		s.hasFloats = s.histograms == nil
		if !s.hasFloats && c.aggregation != parser.COUNT && c.aggregation != parser.GROUP {
			s.hasFloats = takeOutHistograms(row, s.histograms)
		} else if !s.hasFloats {
			s.hasFloats, s.histograms = takeOutHistograms(slices.Clone(row), s.histograms), nil
		}
		if !c.function.keepsName {
			s.metric, s.labels = s.labels.Get(model.MetricNameLabel), s.labels.DropReserved(schema.IsMetadataLabel)
			s.hash = s.labels.Hash()
		}
		switch {
		case c.aggregation == 0:
			s.points = c.pointsOf(row[s.from:s.to], s.from)
		case c.without:
			s.groupID, buf = s.labels.HashWithoutLabels(buf, c.grouping...)
		case len(c.grouping) > 0:
			s.groupID, buf = s.labels.HashForLabels(buf, c.grouping...)
		}
	}
}

// takeOutHistograms leaves just the floats in a row, and reports whether it has any.
func takeOutHistograms(row []float64, histograms []*histogram.FloatHistogram) (hasFloats bool) {
	for i, h := range histograms {
		if h != nil {
			row[i] = absent
		}
		hasFloats = hasFloats || !isAbsent(row[i])
	}
	return hasFloats
}

func (s *subtree) pointsOf(values []float64, firstStep int) []promql.FPoint {
	n := 0
	for _, v := range values {
		if !isAbsent(v) {
			n++
		}
	}
	points := make([]promql.FPoint, 0, n)
	for i, v := range values {
		if !isAbsent(v) {
			points = append(points, promql.FPoint{T: s.at.time(firstStep + i), F: v})
		}
	}
	return points
}

// add takes the next batch, which has been prepared.
func (c *collector) add(b *batch) error {
	for i := range b.series {
		s := &b.series[i]
		if s.from == s.to {
			continue
		}
		if err := c.checkName(s); err != nil {
			return err
		}
		switch {
		case c.aggregation == 0:
			c.series = append(c.series, promql.Series{Metric: s.labels, Floats: s.points})
			c.points, c.labelBytes = c.points+len(s.points), c.labelBytes+int(s.labels.ByteSize())
		case c.ranks > 0:
			c.ranked.series, c.ranked.labelBytes = c.ranked.series+1, c.ranked.labelBytes+int(s.labels.ByteSize())
			c.points += c.group(s).rank(s.labels, c.ranks, c.aggregation == parser.BOTTOMK, s.from, b.row(i)[s.from:s.to])
		default:
			g := c.group(s)
			c.cells += g.cover(s.from, s.to, c.at.count)
			c.points += g.add(c.aggregation, s.from, b.row(i)[s.from:s.to])
		}
		if err := c.addHistograms(s); err != nil {
			return err
		}
		switch {
		case c.points > c.maxPoints:
			return errTooManySamples
		case c.cells > max(2*c.maxPoints, checkEvery):
			return errUnsure // the groups are mostly gaps
		}
	}
	return nil
}

// addHistograms follows the adding of the series' floats.
func (c *collector) addHistograms(s *batchSeries) error {
	switch {
	case s.histograms == nil:
	case c.aggregation == 0:
		series := &c.series[len(c.series)-1]
		for i, h := range s.histograms {
			if h != nil {
				series.Histograms, c.points = append(series.Histograms, promql.HPoint{T: c.at.time(i), H: h}), c.points+sizeOf(h)
				c.spareBytes += spareBytes(h)
			}
		}
	case c.aggregation == parser.SUM:
		gained, err := c.group(s).addHistograms(s.from, s.histograms[s.from:s.to])
		c.points += gained
		return err
	default:
		return errUnsure
	}
	return nil
}

func (c *collector) checkName(s *batchSeries) error {
	if c.function.keepsName {
		return nil
	}
	// The engine joins series that differ only in their names, or refuses them.
	if _, twice := c.named[s.hash]; twice {
		return errUnsure
	}
	c.named[s.hash] = struct{}{}
	if !s.hasFloats {
		return nil
	}
	if c.function.wantsCounter && s.metric != c.lastMetric && s.metric != "" && !summary.IsCounterName(s.metric) {
		c.warnings.Add(annotations.NewPossibleNonCounterInfo(s.metric, c.call.Args[0].PositionRange()))
	}
	c.lastMetric = s.metric
	return nil
}

func (c *collector) group(s *batchSeries) *group {
	g := c.groupOf[s.groupID]
	if g != nil {
		return g
	}
	g = &group{from: s.from}
	switch {
	case c.ranks > 0:
		g.rankings = make([]ranking, c.at.count)
		c.cells += c.at.count
	case c.without:
		g.labels = labels.NewBuilder(s.labels).Del(c.grouping...).Labels()
	case len(c.grouping) > 0:
		g.labels = labels.NewBuilder(s.labels).Keep(c.grouping...).Labels()
	}
	c.labelBytes += int(g.labels.ByteSize())
	c.groupOf[s.groupID], c.groups = g, append(c.groups, g)
	return g
}

func (c *collector) answer() (*answer, error) {
	for _, g := range c.groups {
		if c.ranks > 0 {
			c.series = g.appendWinners(c.series, c.aggregation == parser.BOTTOMK, c.at)
			continue
		}
		histograms, err := g.histogramPoints(c.at)
		if err != nil {
			return nil, err
		}
		c.series = append(c.series, promql.Series{Metric: g.labels, Floats: g.points(c.aggregation, c.at), Histograms: histograms})
		g.cells = nil
	}
	return &answer{c.series, c.warnings}, nil
}
