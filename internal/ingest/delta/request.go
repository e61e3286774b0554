package delta

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	// maxPieceCost is the memory at which writes are committed.
	maxPieceCost = 8 << 20
	// A late delta may raise later totals of maxSeriesCost, and those of one request maxRequestCost.
	maxSeriesCost  = 16 << 20
	maxRequestCost = 1 << 30
)

// Request is the deltas of one sender's request, which may come in several pieces.
type Request struct {
	adder *Adder
	db    *store.Store
	// maxSeriesCost is lower than the constant where memory is short.
	maxSeriesCost int
	// charge accounts for more memory, of which charged has been.
	charge  func(bytes int) error
	charged int
	// spent is the cost of the history that has been read.
	spent int
}

// NewRequest returns a Request. All writes together may hold so much memory, and charge, which may refuse, is told of this one's.
func (a *Adder) NewRequest(db *store.Store, memory int64, charge func(bytes int) error) *Request {
	return &Request{adder: a, db: db, maxSeriesCost: int(min(maxSeriesCost, memory/8)), charge: charge}
}

// Outcome tells of the deltas that were not simply counted.
type Outcome struct {
	Refusals []Refusal
	// Copies is how many were left out for another replica's.
	Copies int
}

// Refusal is why a delta was not counted or, if it is a *storage.AppendPartialError, why an exemplar was not kept.
type Refusal struct {
	Point int
	Err   error
}

func (o *Outcome) refuse(d *Delta, err error) { o.Refusals = append(o.Refusals, Refusal{d.Point, err}) }

// series has the deltas of one.
type series struct {
	key    []byte
	id     uint64
	deltas []*Delta
}

func bySeries(deltas []*Delta) (all []*series, ids []uint64) {
	known := map[string]*series{}
	var key []byte
	for _, d := range deltas {
		key = index.AppendKey(key[:0], d.Series)
		s := known[string(key)]
		if s == nil {
			s = &series{key: slices.Clone(key), id: xxhash.Sum64(key)}
			known[string(key)], all, ids = s, append(all, s), append(ids, s.id)
		}
		s.deltas = append(s.deltas, d)
	}
	return all, ids
}

// Add returns once each delta, all of which have passed Check, is durably in its
// total or refused. After an error some may be, which adding them again does not change.
func (r *Request) Add(ctx context.Context, deltas []*Delta) (outcome Outcome, _ error) {
	all, ids := bySeries(deltas)
	if err := r.adder.claim(ctx, r.db, ids); err != nil {
		return outcome, err
	}
	var owed *debt
	defer func() {
		if owed != nil {
			ids = nil
		}
		r.adder.release(ids, owed)
	}()
	for len(all) > 0 {
		writes, planned, err := r.planPiece(ctx, all, &outcome)
		if err != nil {
			return outcome, err
		}
		refusals, err := commit(r.db, writes)
		if isUnsure(err) {
			owed = &debt{ids, writes}
		}
		if err != nil {
			return outcome, err
		}
		outcome.Refusals, all = append(outcome.Refusals, refusals...), all[planned:]
	}
	return outcome, nil
}

// planPiece plans as many of the series as make one commit.
func (r *Request) planPiece(ctx context.Context, all []*series, outcome *Outcome) (piece []write, planned int, _ error) {
	for cost := 0; planned < len(all) && cost < maxPieceCost; planned++ {
		writes, err := r.planSeries(ctx, all[planned], outcome)
		if err != nil {
			return nil, 0, err
		}
		for i := range writes {
			cost += writes[i].cost()
		}
		if more := cost - r.charged; more > 0 {
			if err := r.charge(more); err != nil {
				return nil, 0, err
			}
			r.charged = cost
		}
		piece = append(piece, writes...)
	}
	return piece, planned, nil
}

func (r *Request) planSeries(ctx context.Context, s *series, outcome *Outcome) ([]write, error) {
	receipts := ledger{series: s.id, stored: r.db.Annex().HasReceipt}
	deltas := ofOneType(s.deltas, outcome)
	slices.SortStableFunc(deltas, func(a, b *Delta) int { return cmp.Compare(a.End, b.End) })
	for len(deltas) > 0 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		h, err := readHistory(ctx, r.db, s.key, deltas, max(min(r.maxSeriesCost, maxRequestCost-r.spent), 0))
		if err != nil {
			return nil, err
		}
		r.spent += h.cost
		if !h.cut {
			return plan(receipts, h.totals, deltas, outcome), nil
		}
		deltas = refuseLate(receipts, h.totals, deltas, outcome)
	}
	return nil, nil
}

// ofOneType refuses numbers among histograms, or the other way round, whichever come second.
func ofOneType(deltas []*Delta, outcome *Outcome) []*Delta {
	isHistogram := typical(deltas).Histogram != nil
	return slices.DeleteFunc(deltas, func(d *Delta) bool {
		differs := !d.isMarker() && (d.Histogram != nil) != isHistogram
		if differs {
			outcome.refuse(d, validate.Refusef(validate.InvalidPoint, "the series %s gets deltas of both a sum and an exponential histogram", validate.Shorten(d.Series)))
		}
		return differs
	})
}

// refuseLate deals with the deltas that lie within a history that was cut, and returns the rest.
func refuseLate(receipts ledger, totals []total, deltas []*Delta, outcome *Outcome) []*Delta {
	late := 1
	for late < len(deltas) && deltas[late].End <= totals[len(totals)-1].at {
		late++
	}
	// Those that have been counted make no write, and are not refused.
	for _, w := range plan(receipts, totals, deltas[:late], outcome) {
		for _, d := range w.counted {
			outcome.refuse(d, validate.Refusef(validate.OutOfOrder, "a delta of %.200q ends at %s: it is late, and its series has too many samples after it to raise them all",
				d.Series.Get(model.MetricNameLabel), timeOf(d.End)))
		}
	}
	return deltas[late:]
}

// isUnsure reports whether a commit that returned err may have reached the log.
func isUnsure(err error) bool { return err != nil && !errors.Is(err, validate.ErrAwaitFlush) }

func commit(db *store.Store, writes []write) (refusals []Refusal, _ error) {
	appender := db.ReceiptAppender()
	for i := range writes {
		w := &writes[i]
		err := w.appendTo(appender)
		_, isPartial := errors.AsType[*storage.AppendPartialError](err)
		switch {
		case err == nil:
			appender.AppendReceipts(w.receipts)
		case isPartial:
			appender.AppendReceipts(w.receipts)
			refusals = append(refusals, Refusal{w.counted[0].Point, err})
		case validate.ReasonOf(err) == "":
			_ = appender.Rollback() // err is the one to tell
			return nil, err
		default:
			for _, d := range w.counted {
				refusals = append(refusals, Refusal{d.Point, err})
			}
		}
	}
	return refusals, appender.Commit()
}

func (w *write) appendTo(appender storage.AppenderV2) error {
	var options storage.AppendV2Options
	for _, d := range w.counted {
		options.MetricFamilyName, options.Metadata = d.Options.MetricFamilyName, d.Options.Metadata
		options.Exemplars = append(options.Exemplars, d.Options.Exemplars...)
	}
	number := w.number
	var h *histogram.Histogram
	if w.isMarker {
		number = math.Float64frombits(value.StaleNaN)
	} else if w.like.Histogram != nil {
		h = w.toHistogram()
	}
	_, err := appender.Append(0, w.like.Series, w.since, w.at, number, h, nil, options)
	return err
}
