package otlp

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/delta"
)

const (
	// pieceCost is the memory at which samples are committed.
	pieceCost = 8 << 20
	// About what this package and the store hold until a commit, in bytes.
	sampleCost       = 400
	costPerLabelByte = 3
	costPerBucket    = 24
	exemplarCost     = 400
	deltaCost        = 300

	// A request may have more new series than the store has memory for. It waits
	// for flushes itself, as a retry would start from the beginning.
	flushPatience = 20 * time.Second
	flushPoll     = 250 * time.Millisecond
)

// sample is a translated one.
type sample struct {
	labels  labels.Labels
	st, t   int64
	v       float64
	h       *histogram.Histogram
	options storage.AppendV2Options
	// point numbers the data point that it is from. For target_info it is 0.
	point int
	// delta, if not nil, is what counts of it.
	delta *delta.Delta
}

func (s *sample) cost() int {
	cost := sampleCost + costPerLabelByte*int(s.labels.ByteSize())
	cost += len(s.options.Exemplars) * (exemplarCost + int(s.labels.ByteSize()))
	if s.delta != nil {
		cost += deltaCost
	}
	if s.h != nil {
		cost += costPerBucket * (len(s.h.PositiveBuckets) + len(s.h.NegativeBuckets))
	}
	return cost
}

// result counts a request's data points.
type result struct {
	points, rejected int
	// refusals also has the exemplars and the target_info that were left out.
	refusals validate.Tally
}

// reject counts a point's refusal, or returns err if it is not one.
func (r *result) reject(err error) error {
	if err := r.refusals.Add(err, 1); err != nil {
		return err
	}
	r.rejected++
	return nil
}

// note counts refusals that cost no point.
func (r *result) note(refusal error, n int) { _ = r.refusals.Add(refusal, n) }

// writer stores the samples of one request, a piece at a time.
type writer struct {
	result
	ctx    context.Context
	target *admission.Gate
	deltas *delta.Request
	ticket *intake.Ticket

	piece []sample
	// cost is the piece's, and charged the highest so far.
	cost, charged int
}

// pieces has empty ones, for the next request.
var pieces = sync.Pool{New: func() any { return new([]sample) }}

func newWriter(ctx context.Context, target *admission.Gate, deltas *delta.Request, ticket *intake.Ticket) *writer {
	return &writer{ctx: ctx, target: target, deltas: deltas, ticket: ticket, piece: *pieces.Get().(*[]sample)}
}

func (w *writer) release() {
	clear(w.piece)
	pieces.Put(new(w.piece[:0]))
	w.piece = nil
}

// addPoint takes the samples of the latest point.
func (w *writer) addPoint(samples []sample) error {
	described := &samples[0].options.Metadata // each point may have its own copy
	cost := len(described.Help) + len(described.Unit)
	for _, s := range samples {
		s.point = w.points
		w.piece = append(w.piece, s)
		cost += s.cost()
	}
	return w.grow(cost)
}

func (w *writer) addInfo(s sample) error {
	w.piece = append(w.piece, s)
	return w.grow(s.cost())
}

func (w *writer) grow(cost int) error {
	w.cost += cost
	if more := w.cost - w.charged; more > 0 {
		w.charged = w.cost
		if err := w.ticket.Charge(more); err != nil {
			return err
		}
	}
	if w.cost < pieceCost {
		return nil
	}
	return w.flush()
}

// refused is a sample of a piece that the store did not take, or not all exemplars of.
type refused struct {
	point int
	err   error
}

// flush commits the piece.
func (w *writer) flush() error {
	if len(w.piece) == 0 {
		return nil
	}
	refusals, err := w.patiently(w.commit)
	if err != nil {
		return err
	}
	ofDeltas, err := w.patiently(w.commitDeltas)
	if err != nil {
		return err
	}
	w.count(append(refusals, ofDeltas...))
	clear(w.piece)
	w.piece, w.cost = w.piece[:0], 0
	return nil
}

// patiently tries a commit again while the store waits for a flush.
func (w *writer) patiently(commit func() ([]refused, error)) ([]refused, error) {
	refusals, err := commit()
	for waited := time.Duration(0); errors.Is(err, validate.ErrAwaitFlush) && waited < flushPatience; waited += flushPoll {
		select {
		case <-w.ctx.Done():
			return nil, err
		case <-time.After(flushPoll):
		}
		refusals, err = commit()
	}
	return refusals, err
}

func (w *writer) commitDeltas() (refusals []refused, _ error) {
	var deltas []*delta.Delta
	for i := range w.piece {
		if s := &w.piece[i]; s.delta != nil {
			s.delta.Point = s.point
			deltas = append(deltas, s.delta)
		}
	}
	if len(deltas) == 0 {
		return nil, nil
	}
	outcome, err := w.deltas.Add(w.ctx, deltas)
	if err != nil {
		return nil, err
	}
	w.target.CountDuplicates(outcome.Copies)
	for _, r := range outcome.Refusals {
		refusals = append(refusals, refused{r.Point, r.Err})
	}
	return refusals, nil
}

// commit stores all of the piece but its deltas.
func (w *writer) commit() (refusals []refused, _ error) {
	appender := w.target.AppenderV2(w.ctx)
	for i := range w.piece {
		s := &w.piece[i]
		if s.delta != nil {
			continue
		}
		_, err := appender.Append(0, s.labels, s.st, s.t, s.v, s.h, nil, s.options)
		if err == nil {
			continue
		}
		if _, partial := errors.AsType[*storage.AppendPartialError](err); !partial && validate.ReasonOf(err) == "" {
			_ = appender.Rollback() // err is the one to tell
			return nil, err
		}
		refusals = append(refusals, refused{s.point, err})
	}
	return refusals, appender.Commit()
}

// count takes a point as rejected, once, if any of its samples is.
func (w *writer) count(refusals []refused) {
	slices.SortStableFunc(refusals, func(a, b refused) int { return cmp.Compare(a.point, b.point) })
	counted := 0
	for _, r := range refusals {
		partial, isPartial := errors.AsType[*storage.AppendPartialError](r.err)
		switch {
		case isPartial:
			w.note(validate.Refusef(validate.InvalidExemplar, "exemplar: %w", partial.ExemplarErrors[0]), len(partial.ExemplarErrors))
		case r.point == 0 && validate.ReasonOf(r.err) == validate.PastRetention: // its point has been counted
		case r.point == 0:
			w.note(r.err, 1)
		case r.point != counted:
			counted = r.point
			w.note(r.err, 1)
			w.rejected++
		}
	}
}
