package transfer

import (
	"context"
	"io"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
)

// Checked splits the samples of a receipt by what the store has of their series
// between their first and their last.
type Checked struct {
	// Equal have the same timestamps and values in the store.
	Equal int64 `json:"equal"`
	// Counted lie among other samples, or beside expired ones, so that only their number can be compared.
	Counted int64 `json:"counted"`
	// Different are of series with as many samples in the store, but not the same.
	Different int64 `json:"different"`
	Expired   int64 `json:"expired"`
	Missing   int64 `json:"missing"`
	// DifferentIn and MissingIn name one such series.
	DifferentIn string `json:"differentIn,omitempty"`
	MissingIn   string `json:"missingIn,omitempty"`
}

// Add adds the counts of another receipt.
func (c *Checked) Add(more Checked) {
	c.Equal += more.Equal
	c.Counted += more.Counted
	c.Different += more.Different
	c.Expired += more.Expired
	c.Missing += more.Missing
	if c.DifferentIn == "" {
		c.DifferentIn = more.DifferentIn
	}
	if c.MissingIn == "" {
		c.MissingIn = more.MissingIn
	}
}

// Check reads the series of a receipt as a query would, and compares them with it.
func (r *Receiver) Check(ctx context.Context, receipt io.Reader) (checked Checked, _ error) {
	stream, header, err := newReader(receipt)
	if err != nil {
		return checked, err
	}
	if r.mustRegroup(header) {
		return r.checkRegrouped(ctx, stream, header)
	}
	stored, err := newCursor(ctx, r.Store, header)
	if err != nil {
		return checked, err
	}
	defer stored.Close()
	cutoff := r.Store.Retention() // after the cursor's, so that it hides no less
	for stream.kind == kindSeries {
		ls, want, err := stream.nextDigest()
		if err != nil {
			return checked, err
		}
		got := digestOf(stored.find(ls), want.MinTime, want.MaxTime)
		if err := stored.Err(); err != nil {
			return checked, err
		}
		checked.Add(judge(ls, want, got, cutoff.OldestOf(ls)))
	}
	return checked, stream.expectEnd()
}

func digestOf(it chunkenc.Iterator, mint, maxt int64) (d Digest) {
	if it == nil {
		return d
	}
	for typ := it.Seek(mint); typ != chunkenc.ValNone; typ = it.Next() {
		t, valueBits := bitsAt(it, typ)
		if t > maxt {
			break
		}
		d.addOne(t, valueBits)
	}
	return d
}

func judge(ls labels.Labels, want, got Digest, oldestKept int64) Checked {
	switch {
	case got == want:
		return Checked{Equal: want.Samples}
	case got.Samples > want.Samples:
		return Checked{Counted: want.Samples}
	case want.MinTime < oldestKept:
		return Checked{Counted: got.Samples, Expired: want.Samples - got.Samples}
	case got.Samples < want.Samples:
		return Checked{Counted: got.Samples, Missing: want.Samples - got.Samples, MissingIn: validate.Shorten(ls)}
	}
	return Checked{Different: want.Samples, DifferentIn: validate.Shorten(ls)}
}

// cursor finds series of a store that are asked for in label order.
type cursor struct {
	storage.Querier
	set      storage.SeriesSet
	more     bool
	iterator chunkenc.Iterator
}

func newCursor(ctx context.Context, from storage.Queryable, header Header) (*cursor, error) {
	q, err := from.Querier(header.MinTime, header.MaxTime)
	if err != nil {
		return nil, err
	}
	c := &cursor{Querier: q, set: q.Select(ctx, true, nil)}
	c.more = c.set.Next()
	return c, nil
}

// find returns the samples of a series, or nil.
func (c *cursor) find(ls labels.Labels) chunkenc.Iterator {
	for c.more && labels.Compare(c.set.At().Labels(), ls) < 0 {
		c.more = c.set.Next()
	}
	if !c.more || !labels.Equal(c.set.At().Labels(), ls) {
		return nil
	}
	c.iterator = c.set.At().Iterator(c.iterator)
	return c.iterator
}

// Err returns why the last series could not be found or read.
func (c *cursor) Err() error {
	if c.iterator != nil && c.iterator.Err() != nil {
		return c.iterator.Err()
	}
	return c.set.Err()
}
