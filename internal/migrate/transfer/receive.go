package transfer

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
)

// Receiver takes imports into a store.
type Receiver struct {
	Store *store.Store
	Rules validate.Rules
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
}

// Info describes the store as it is now.
func (r *Receiver) Info() Info {
	info := Info{
		Version: Version, Parallel: r.Parallel, SizeLimit: r.Store.Retention().Policy.Size,
		MaxLabels: r.Rules.MaxLabels, MaxLabelBytes: r.Rules.MaxLabelBytes, MaxFuture: r.Rules.MaxFuture,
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
}

// Receive stores a stream of samples, whole or not at all.
func (r *Receiver) Receive(ctx context.Context, body io.Reader) (Stored, error) {
	stream, header, err := newReader(body)
	if err != nil {
		return Stored{}, err
	}
	if compact.PartitionOf(header.MinTime) != compact.PartitionOf(header.MaxTime) {
		return Stored{}, malformed("it spans more than one partition")
	}
	in := &incoming{stream: stream, header: header}
	var updates annex.Updates
	err = r.Store.Import(ctx, header.MinTime, header.MaxTime, func(_, _ int64, add store.AddSeries) (err error) {
		if err := r.addSeries(ctx, in, add); err != nil {
			return err
		}
		updates.Metadata, err = r.readMetadata(stream)
		if err != nil {
			return err
		}
		return stream.expectEnd()
	})
	if err != nil {
		return Stored{}, err
	}
	if updates.Empty() {
		return in.counts, nil
	}
	r.Store.Annex().Apply(&updates)
	return in.counts, r.Store.Flush(ctx) // which makes them durable
}

func (r *Receiver) addSeries(ctx context.Context, in *incoming, add store.AddSeries) error {
	existing, err := newCursor(ctx, r.Store, in.header)
	if err != nil {
		return err
	}
	defer existing.Close()
	cutoff := r.Store.Retention()
	for in.stream.kind == kindSeries {
		ls, err := in.stream.nextSeries()
		if err != nil {
			return err
		}
		if err := r.Rules.Labels(ls); err != nil {
			return intake.Errorf(http.StatusBadRequest, "%v", err)
		}
		in.existing, in.oldestKept, in.started = existing.find(ls), cutoff.OldestOf(ls), false
		if err := add(ls, in); err != nil {
			return err
		}
		// An import may be what replaces damaged data, so that alone does not stop it.
		if in.header.KeepExisting && existing.Err() != nil {
			return existing.Err()
		}
	}
	return nil
}

// maxMetadata bounds the descriptions of one stream.
const maxMetadata = 100_000

// readMetadata returns the descriptions that are new to the store.
func (r *Receiver) readMetadata(stream *reader) (wanted []annex.Metadata, _ error) {
	for stream.kind == kindMetadata {
		fields := wire.NewReader(stream.payload)
		updates := annex.ReadUpdates(&fields)
		if fields.Finish() != nil {
			return nil, malformed("its metadata cannot be read")
		}
		for _, m := range updates.Metadata {
			if len(wanted) < maxMetadata && r.Store.Annex().Wants(m) {
				wanted = append(wanted, m)
			}
		}
		if err := stream.advance(); err != nil {
			return nil, err
		}
	}
	return wanted, nil
}

// incoming is the chunk.Source of the series that is being received.
type incoming struct {
	stream *reader
	header Header
	counts Stored

	existing   chunkenc.Iterator // nil if the store lacks the series
	oldestKept int64
	started    bool
	last       int64
	fresh      chunk.Samples
}

func (in *incoming) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for in.stream.kind == kindSamples {
		if err := in.read(buf); err != nil {
			return nil, err
		}
		expired, _ := slices.BinarySearch(buf.Times, in.oldestKept)
		in.counts.Expired += int64(expired)
		in.counts.Samples += int64(buf.Len())
		if taken := in.compare(buf); taken.Len() > 0 {
			return taken, nil
		}
	}
	return nil, nil
}

func (in *incoming) read(buf *chunk.Samples) error {
	if err := ReadSamples(buf, in.stream.payload); err != nil {
		return malformed("its samples cannot be read")
	}
	for i, t := range buf.Times {
		if t < in.header.MinTime || t > in.header.MaxTime || in.started && t <= in.last {
			return malformed("samples are out of order, or outside the header's time")
		}
		in.started, in.last = true, t
		if buf.Type == chunkenc.ValFloat {
			continue
		}
		if err := CheckHistogram(buf, i); err != nil {
			return intake.Errorf(http.StatusBadRequest, "a histogram of %s is invalid: %v", validate.Shorten(in.stream.series), err)
		}
	}
	return in.stream.advance()
}

// compare counts the conflicts with what is stored, and returns the samples to write.
func (in *incoming) compare(s *chunk.Samples) *chunk.Samples {
	if in.existing == nil {
		return s
	}
	in.fresh.Reset()
	for i, t := range s.Times {
		typ := in.existing.Seek(t)
		if typ != chunkenc.ValNone && in.existing.AtT() == t {
			if _, stored := bitsAt(in.existing, typ); stored != bitsOfSample(s, i) {
				in.counts.Conflicts++
			}
		} else if in.header.KeepExisting {
			one := s.Slice(i, i+1)
			in.fresh.Append(&one)
		}
	}
	if in.header.KeepExisting {
		return &in.fresh
	}
	return s
}
