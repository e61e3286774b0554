package transfer

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
)

const (
	// maxHeldBytes bounds what a regrouper holds before it stores that.
	maxHeldBytes = 32 << 20
	// heldCost is about what a series or a frame takes besides its bytes.
	heldCost = 128
)

// regrouper takes the stream of an older `import`, which does not know the
// store's policy. Identifying its series changes their order, so they are held
// and sorted again. A stream of more than maxHeldBytes is stored in several steps.
type regrouper struct {
	*Receiver
	stream *streamed
	limit  int

	// held has each replica's series in order of arrival.
	held    map[string][]*heldSeries
	bytes   int
	stored  Stored
	dropped int64
}

// heldSeries is a chunk.Source of frames that have been checked.
type heldSeries struct {
	labels           labels.Labels
	frames           [][]byte
	minTime, maxTime int64
}

func (s *heldSeries) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if len(s.frames) == 0 {
		return nil, nil
	}
	frame := s.frames[0]
	s.frames = s.frames[1:]
	return buf, ReadSamples(buf, frame)
}

func (g *regrouper) run(ctx context.Context) (Stored, error) {
	for {
		sent, samples, err := g.stream.nextSeries()
		if err != nil {
			return Stored{}, err
		}
		if samples == nil {
			break
		}
		series, err := g.Gate.Policy().Identify(sent)
		if err != nil {
			return Stored{}, intake.Errorf(http.StatusBadRequest, "%v", err)
		}
		if err := g.hold(ctx, series, samples); err != nil {
			return Stored{}, err
		}
	}
	if err := g.storeHeld(ctx); err != nil {
		return Stored{}, err
	}
	g.Gate.CountDropped(g.dropped)
	return g.stored, nil
}

func (g *regrouper) hold(ctx context.Context, series admission.Series, samples chunk.Source) error {
	var buf chunk.Samples
	var frame []byte
	var into *heldSeries
	for {
		s, err := samples.Next(&buf)
		if s == nil || err != nil {
			return err
		}
		if series.Dropped {
			g.dropped += int64(s.Len())
			continue
		}
		if into == nil {
			into = &heldSeries{labels: series.Labels, minTime: s.Times[0]}
			g.held[series.Replica] = append(g.held[series.Replica], into)
			g.bytes += heldCost + int(series.Labels.ByteSize())
		}
		frame = AppendSamples(frame[:0], s)
		into.frames, into.maxTime = append(into.frames, bytes.Clone(frame)), s.Times[s.Len()-1]
		g.bytes += heldCost + len(frame)
		if g.bytes >= g.limit {
			if err := g.storeHeld(ctx); err != nil {
				return err
			}
			into = nil
		}
	}
}

func (g *regrouper) storeHeld(ctx context.Context) error {
	for _, replica := range slices.Sorted(maps.Keys(g.held)) {
		header, series := g.stream.header, sortedSeries(g.held[replica])
		header.Replica = replica
		slices.SortStableFunc(series, func(a, b *heldSeries) int { return labels.Compare(a.labels, b.labels) })
		stored, err := g.store(ctx, header, &series)
		if err != nil {
			return err
		}
		g.stored.Samples += stored.Samples
		g.stored.Conflicts += stored.Conflicts
		g.stored.Expired += stored.Expired
		g.stored.Duplicates += stored.Duplicates
	}
	clear(g.held)
	g.bytes = 0
	return nil
}

// sortedSeries is a seriesSource that joins the series that relabelling has made one.
type sortedSeries []*heldSeries

func (s *sortedSeries) nextSeries() (labels.Labels, chunk.Source, error) {
	if len(*s) == 0 {
		return labels.EmptyLabels(), nil, nil
	}
	ls := (*s)[0].labels
	var spans []chunk.Span
	for ; len(*s) > 0 && labels.Equal((*s)[0].labels, ls); *s = (*s)[1:] {
		part := (*s)[0]
		spans = append(spans, chunk.Span{Source: part, MinTime: part.minTime, MaxTime: part.maxTime})
	}
	return ls, chunk.Merge(spans...), nil
}

// receiptEntry is a series of an older `import`'s receipt, as it was stored.
type receiptEntry struct {
	admission.Series
	want Digest
}

// checkRegrouped is Check for the receipt of a stream that a regrouper took. What relabelling dropped is not counted.
func (r *Receiver) checkRegrouped(ctx context.Context, stream *reader, header Header) (checked Checked, _ error) {
	var entries []receiptEntry
	for size := 0; stream.kind == kindSeries; {
		sent, want, err := stream.nextDigest()
		if err != nil {
			return checked, err
		}
		series, err := r.Gate.Policy().Identify(sent)
		if err != nil {
			series.Labels = sent // which the store will be found to lack
		}
		if !series.Dropped {
			entries = append(entries, receiptEntry{series, want})
			size += heldCost + int(series.Labels.ByteSize())
		}
		if size >= maxHeldBytes || stream.kind != kindSeries {
			if err := r.checkEntries(ctx, header, entries, &checked); err != nil {
				return checked, err
			}
			entries, size = entries[:0], 0
		}
	}
	return checked, stream.expectEnd()
}

func (r *Receiver) checkEntries(ctx context.Context, header Header, entries []receiptEntry, checked *Checked) error {
	slices.SortFunc(entries, func(a, b receiptEntry) int { return labels.Compare(a.Labels, b.Labels) })
	reach := r.Gate.Policy().HA.Reach()
	stored, err := newCursor(ctx, r.Store, header.widened(reach))
	if err != nil {
		return err
	}
	defer stored.Close()
	cutoff := r.Store.Retention()
	for _, e := range entries {
		got := digestOf(stored.find(e.Labels), e.want.MinTime, e.want.MaxTime)
		around := Header{MinTime: e.want.MinTime, MaxTime: e.want.MaxTime}.widened(reach)
		if e.Replica != "" && got != e.want && digestOf(stored.find(e.Labels), around.MinTime, around.MaxTime).Samples > 0 {
			checked.Counted += e.want.Samples // another replica's stand for some
		} else {
			checked.Add(judge(e.Labels, e.want, got, cutoff.OldestOf(e.Labels)))
		}
		if err := stored.Err(); err != nil {
			return err
		}
	}
	return nil
}
