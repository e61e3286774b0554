package ageing

import (
	"errors"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// Part is what one block has of a series.
type Part struct {
	// Open returns its samples, from the start each time.
	Open func() chunk.Span
	// OpenBetween, if not nil, returns those of another time, deleted ones perhaps among them.
	OpenBetween      func(mint, maxt int64) chunk.Span
	MinTime, MaxTime int64
	History          History
}

// Series is a series and its parts, in write order.
type Series struct {
	Labels labels.Labels
	Parts  []Part
}

// series is a Series with the levels that it has and should have.
type series struct {
	Series
	priors []timeline
	target timeline
}

// hasWork reports whether any sample is to be aged, or may lie among others of another level.
func (s *series) hasWork() bool {
	for i, part := range s.Parts {
		isAged := slices.ContainsFunc(s.priors[i].within(part.MinTime, part.MaxTime), func(s step) bool { return s.level != Level{} })
		if isAged && len(s.Parts) > 1 || changes(s.priors[i], s.target, part.MinTime, part.MaxTime) {
			return true
		}
	}
	return false
}

// Rewrite ages the series of some blocks on their way into a new one.
type Rewrite struct {
	// Pass is what to apply.
	Pass Pass
	// Walk visits the series in label order. It is called twice, and must give the same.
	Walk func(visit func(Series) error) error
	// TypeOf returns what metadata says of a metric.
	TypeOf func(metric string) model.MetricType
}

var errWalksDiffer = errors.New("ageing: the blocks gave other series than in the survey")

// Fill passes each series to add, aged.
func (r *Rewrite) Fill(add func(labels.Labels, chunk.Source) error) error {
	plans, err := r.survey()
	if err != nil {
		return err
	}
	return r.Walk(func(next Series) error {
		if len(plans) == 0 {
			return errWalksDiffer
		}
		p := plans[0]
		plans = plans[1:]
		if p != nil {
			return add(next.Labels, &aged{newWindows(next.withLevels(&r.Pass)), p})
		}
		var spans []chunk.Span
		for _, part := range next.Parts {
			spans = append(spans, part.Open())
		}
		return add(next.Labels, chunk.Merge(spans...))
	})
}

func (r *Rewrite) survey() (plans []*plan, _ error) {
	v := newSurvey(r.TypeOf)
	err := r.Walk(func(next Series) error {
		p, err := v.add(next.withLevels(&r.Pass))
		plans = append(plans, p)
		return err
	})
	v.finish()
	return plans, err
}

func (s Series) withLevels(target *Pass) *series {
	levelled := &series{Series: s, target: History{*target}.timeline(s.Labels)}
	for _, part := range s.Parts {
		levelled.priors = append(levelled.priors, part.History.timeline(s.Labels))
	}
	return levelled
}

// aged yields a series window by window.
type aged struct {
	windows *windows
	plan    *plan
}

func (a *aged) Next(*chunk.Samples) (*chunk.Samples, error) {
	w, err := a.windows.next()
	if w == nil {
		return nil, err
	}
	switch todo := w.work(); {
	case todo == work{}:
	case w.Type == chunkenc.ValFloat:
		ageFloats(w, a.plan, todo)
	default:
		err = ageHistograms(w, todo)
	}
	return &w.Samples, err
}
