package admission

import (
	"context"
	"iter"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
)

// History admits samples that go straight into blocks, a series at a time. The
// caller has identified each series. The series limits do not apply, as they
// bound what is in memory.
type History struct {
	gate      *Gate
	ofReplica bool
	latest    int64
	leftOut   LeftOut

	series     labels.Labels
	noted      bool // says that backfilled has series
	backfill   ha.Backfill
	backfilled ha.Backfilled
	sent       []ha.Sample
	keep       []bool
	kept       chunk.Samples
}

// LeftOut counts the samples that a History did not admit.
type LeftOut struct {
	// Duplicates are those for which the store has another replica's.
	Duplicates int64 `json:"duplicates,omitempty"`
	// Refused counts by reason, and Refusal is an example.
	Refused map[validate.Reason]int64 `json:"refused,omitempty"`
	Refusal string                    `json:"refusal,omitempty"`
}

// HistoryOptions describes the samples of a History.
type HistoryOptions struct {
	// OfReplica says that they come from one of a pair.
	OfReplica bool
	// AnyTime lifts limits.max_future, for a sender that could not report the refusal.
	AnyTime bool
}

// History starts one, which the caller must end. A replica's is judged by what
// the store has, so it waits until that of any other replica has ended.
func (g *Gate) History(ctx context.Context, options HistoryOptions) (*History, error) {
	h := &History{gate: g, ofReplica: options.OfReplica, latest: g.policy.Limits.Latest()}
	if options.AnyTime {
		h.latest = math.MaxInt64
	}
	if h.ofReplica {
		select {
		case g.replicaTurn <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return h, nil
}

// LeftOut returns the counts so far.
func (h *History) LeftOut() LeftOut { return h.leftOut }

// End adds what was left out to the metrics, if the rest was stored.
func (h *History) End(stored bool) {
	if h.ofReplica {
		h.gate.pairs.Forget(&h.backfilled)
		<-h.gate.replicaTurn
	}
	if stored {
		h.gate.CountDuplicates(int(h.leftOut.Duplicates))
		for reason, samples := range h.leftOut.Refused {
			h.gate.CountRejected(string(reason), int(samples))
		}
	}
}

// MayLeaveOut reports whether Admit could leave out any sample up to this time.
func (h *History) MayLeaveOut(maxTime int64) bool { return h.ofReplica || maxTime > h.latest }

// Reach returns how far around the samples Series needs those of the store.
func (h *History) Reach() int64 {
	if !h.ofReplica {
		return 0
	}
	return h.gate.policy.HA.Reach()
}

// Series starts a series, and gives what the store has of it. Its error is a refusal.
func (h *History) Series(ls labels.Labels, stored iter.Seq[ha.Sample]) error {
	h.series, h.noted = ls, false
	if h.ofReplica {
		h.backfill.Start(&h.gate.policy.HA)
		for s := range stored {
			h.backfill.Stored(s)
		}
	}
	return h.gate.policy.Limits.Labels(ls)
}

// Admit returns those of the series' next samples that are to be stored. They are in
// time order, and bitsOf gives their ha.Sample.Bits. The result is valid until the next call.
func (h *History) Admit(s *chunk.Samples, bitsOf func(*chunk.Samples, int) uint64) *chunk.Samples {
	if s.Len() > 0 && s.Times[s.Len()-1] > h.latest {
		s = h.refuseFuture(s)
	}
	if !h.ofReplica {
		return s
	}
	if !h.backfill.IsEmpty() {
		s = h.dropDuplicates(s, bitsOf)
	}
	if s.Len() > 0 && !h.noted {
		h.noted = true
		h.backfilled.Add(serieskey.Append(nil, h.series))
	}
	return s
}

func (h *History) refuseFuture(s *chunk.Samples) *chunk.Samples {
	first, _ := slices.BinarySearch(s.Times, h.latest+1)
	if h.leftOut.Refused == nil {
		h.leftOut.Refused = map[validate.Reason]int64{}
		h.leftOut.Refusal = h.gate.policy.Limits.TooLate(h.series.Get(model.MetricNameLabel), s.Times[first]).Error()
	}
	h.leftOut.Refused[validate.TooFarInFuture] += int64(s.Len() - first)
	return new(s.Slice(0, first))
}

func (h *History) dropDuplicates(s *chunk.Samples, bitsOf func(*chunk.Samples, int) uint64) *chunk.Samples {
	h.sent, h.keep = h.sent[:0], h.keep[:0]
	for i, t := range s.Times {
		h.sent, h.keep = append(h.sent, ha.Sample{Time: t, Bits: bitsOf(s, i)}), append(h.keep, true)
	}
	h.backfill.Judge(h.sent, h.keep)
	if !slices.Contains(h.keep, false) {
		return s
	}
	h.kept.Reset()
	for i, keep := range h.keep {
		if keep {
			h.kept.Append(new(s.Slice(i, i+1)))
		}
	}
	h.leftOut.Duplicates += int64(s.Len() - h.kept.Len())
	return &h.kept
}
