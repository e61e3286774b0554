package transfer

import (
	"bytes"
	"context"
	"io"
	"iter"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Receiver takes imports into a store.
type Receiver struct {
	Store *store.Store
	// Gate is the way into Store.
	Gate *admission.Gate
	// Parallel is how many streams a sender should have open at once.
	Parallel int
}

// Info is what a sender needs to know of a store.
type Info struct {
	Version       int           `json:"version"`
	Parallel      int           `json:"parallel"`
	MaxLabels     int           `json:"maxLabels"`
	MaxLabelBytes int           `json:"maxLabelBytes"`
	MaxFuture     time.Duration `json:"maxFutureNanoseconds"`
	// Bytes is the size of all blocks, and SizeLimit is retention.size.
	Bytes     int64 `json:"bytes"`
	SizeLimit int64 `json:"sizeLimit"`
	// Policy is how the sender must identify series. An older adapter has none.
	Policy *admission.Policy `json:"policy,omitempty"`
}

// Info describes the store as it is now.
func (r *Receiver) Info() Info {
	policy := r.Gate.Policy()
	info := Info{
		Version: Version, Parallel: r.Parallel, SizeLimit: r.Store.Retention().Lifecycle.Size,
		MaxLabels: policy.Limits.MaxLabels, MaxLabelBytes: policy.Limits.MaxLabelBytes, MaxFuture: policy.Limits.MaxFuture, Policy: policy,
	}
	for _, b := range r.Store.Stats().Blocks {
		info.Bytes += b.Size
	}
	return info
}

// Stored counts the samples of a stream that has been taken.
type Stored struct {
	Samples int64 `json:"samples"`
	// Conflicts are those for whose series and time the store had another value.
	Conflicts int64 `json:"conflicts"`
	// Expired are those that retention hides already.
	Expired int64 `json:"expired"`
	// Due is nil unless some are old enough for a rule of ageing.
	Due *Due `json:"due,omitempty"`
	// LeftOut are not among Samples.
	admission.LeftOut
	// Receipt, if not nil, replaces the sender's. It lacks what was left out.
	Receipt []byte `json:"receipt,omitempty"`
}

var errPolicyChanged = intake.Errorf(http.StatusConflict, "relabel_configs or ha.replica_label have changed since this import began: run it again")

// Receive stores a stream of samples, whole or not at all, unless it must be regrouped.
func (r *Receiver) Receive(ctx context.Context, body io.Reader) (stored Stored, _ error) {
	frames, header, err := newReader(body)
	switch {
	case err != nil:
		return Stored{}, err
	case manifest.PartitionOf(header.MinTime) != manifest.PartitionOf(header.MaxTime):
		return Stored{}, malformed("it spans more than one partition")
	case header.Admitted != "" && header.Admitted != r.Gate.Policy().Fingerprint():
		return Stored{}, errPolicyChanged
	}
	stream := &streamed{frames: frames, header: header, annex: r.Store.Annex()}
	if r.mustRegroup(header) {
		stored, err = (&regrouper{Receiver: r, stream: stream, limit: maxHeldBytes, held: map[string][]*heldSeries{}}).run(ctx)
	} else {
		stored, err = r.store(ctx, header, stream)
	}
	if err != nil {
		return stored, err
	}
	r.Gate.CountDropped(header.Dropped)
	if len(stream.metadata) == 0 {
		return stored, nil
	}
	r.Store.Annex().Apply(&annex.Updates{Metadata: stream.metadata})
	return stored, r.Store.Flush(ctx) // which makes them durable
}

// mustRegroup reports whether the sender has left it to the store to identify series.
func (r *Receiver) mustRegroup(header Header) bool {
	return header.Admitted == "" && r.Gate.Policy().Rewrites()
}

// seriesSource gives series in label order, and then nil samples.
type seriesSource interface {
	nextSeries() (labels.Labels, chunk.Source, error)
}

// store admits series that have been identified, and commits them.
func (r *Receiver) store(ctx context.Context, header Header, series seriesSource) (Stored, error) {
	aged, err := ageing.Decode([]byte(header.Aged))
	if err != nil {
		return Stored{}, malformed(err.Error())
	}
	history, err := r.Gate.History(ctx, admission.HistoryOptions{OfReplica: header.Replica != "", AnyTime: header.Admitted == ""})
	if err != nil {
		return Stored{}, err
	}
	committed := false
	defer func() { history.End(committed) }()
	in := &incoming{header: header, history: history, aged: aged}
	var receipt bytes.Buffer
	if header.Admitted != "" && history.MayLeaveOut(header.MaxTime) {
		in.receipt = NewWriter(&receipt, header)
	}
	options := store.ImportOptions{MinTime: header.MinTime, MaxTime: header.MaxTime, KeepExisting: header.KeepExisting, Aged: aged}
	err = r.Store.ImportWith(ctx, options, func(_, _ int64, add store.AddSeries) error {
		return r.addSeries(ctx, series, in, add)
	})
	if err != nil {
		return Stored{}, err
	}
	committed = true
	in.counts.LeftOut = history.LeftOut()
	if in.receipt != nil {
		_ = in.receipt.Close() // a buffer does not fail
		in.counts.Receipt = receipt.Bytes()
	}
	return in.counts, nil
}

func (r *Receiver) addSeries(ctx context.Context, series seriesSource, in *incoming, add store.AddSeries) error {
	existing, err := newCursor(ctx, r.Store, in.header.widened(in.history.Reach()))
	if err != nil {
		return err
	}
	defer existing.Close()
	cutoff := r.Store.Retention()
	for {
		ls, samples, err := series.nextSeries()
		if samples == nil || err != nil {
			return err
		}
		if err := in.history.Series(ls, existing.samplesOf(ls)); err != nil {
			return intake.Errorf(http.StatusBadRequest, "%v", err)
		}
		in.sent, in.existing, in.oldestKept, in.digest = samples, existing.find(ls), cutoff.OldestOf(ls), Digest{}
		in.written = timespan.None
		if err := add(ls, in); err != nil {
			return err
		}
		if in.counts.Due == nil {
			in.counts.Due = r.dueOf(&cutoff, in.aged, ls, in.written.Within(timespan.Of(in.oldestKept, math.MaxInt64)))
		}
		if in.digest.Samples > 0 {
			_ = in.receipt.Series(serieskey.Append(nil, ls))
			_ = in.receipt.Digest(in.digest)
		}
	}
}

// samplesOf yields what the store has of a series. It reads nothing until it is called.
func (c *cursor) samplesOf(ls labels.Labels) iter.Seq[ha.Sample] {
	return func(yield func(ha.Sample) bool) {
		it := c.find(ls)
		if it == nil {
			return
		}
		for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
			t, valueBits := bitsAt(it, typ)
			if !yield(ha.Sample{Time: t, Bits: valueBits}) {
				return
			}
		}
	}
}

// incoming is the chunk.Source of the series that is being received.
type incoming struct {
	header  Header
	history *admission.History
	aged    ageing.History
	counts  Stored
	receipt *Writer // nil if the sender's will do

	sent       chunk.Source
	existing   chunkenc.Iterator // nil if the store lacks the series
	oldestKept int64
	// written spans the samples that the store will take.
	written timespan.Span
	digest  Digest
}

func (in *incoming) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for {
		s, err := in.sent.Next(buf)
		if s == nil || err != nil {
			return nil, err
		}
		s = in.history.Admit(s, bitsOfSample)
		if in.receipt != nil {
			in.digest.Add(s)
		}
		expired, _ := slices.BinarySearch(s.Times, in.oldestKept)
		in.counts.Expired += int64(expired)
		in.counts.Samples += int64(s.Len())
		if s.Len() > 0 {
			in.compare(s)
			return s, nil
		}
	}
}

// compare counts the conflicts with what is stored. It does without what cannot
// be read, as an import may be what replaces damaged data.
func (in *incoming) compare(s *chunk.Samples) {
	if in.existing == nil {
		in.written = in.written.Hull(timespan.Of(s.Times[0], s.Times[s.Len()-1]))
		return
	}
	for i, t := range s.Times {
		typ := in.existing.Seek(t)
		isStored := typ != chunkenc.ValNone && in.existing.AtT() == t
		if isStored {
			if _, stored := bitsAt(in.existing, typ); stored != bitsOfSample(s, i) {
				in.counts.Conflicts++
			}
		}
		if !isStored || !in.header.KeepsExisting() {
			in.written = in.written.Hull(timespan.At(t))
		}
	}
}
