package overlay

import (
	"math"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// Cursor steps through a source sample by sample, for work that compares two.
type Cursor struct {
	src   chunk.Source
	buf   chunk.Samples
	batch *chunk.Samples
	at    int
	ended bool
	err   error
}

// NewCursor returns a Cursor before the first sample.
func NewCursor(src chunk.Source) *Cursor { return &Cursor{src: src} }

// SkipTo moves on to the first sample at or after t, and reports whether there is one.
func (c *Cursor) SkipTo(t int64) bool {
	for !c.ended {
		if c.batch != nil && t <= c.batch.Times[c.batch.Len()-1] {
			for c.batch.Times[c.at] < t {
				c.at++
			}
			return true
		}
		c.batch, c.err = c.src.Next(&c.buf)
		c.at, c.ended = 0, c.batch == nil || c.err != nil
	}
	return false
}

// Has moves on to t, and reports whether there is a sample just there.
func (c *Cursor) Has(t int64) bool { return c.SkipTo(t) && c.Time() == t }

// Time returns that of the current sample.
func (c *Cursor) Time() int64 { return c.batch.Times[c.at] }

// Sample returns the current sample, which is valid until the cursor moves.
func (c *Cursor) Sample() chunk.Samples { return c.batch.Slice(c.at, c.at+1) }

// Err returns what ended the source early.
func (c *Cursor) Err() error { return c.err }

// HaveSameValue compares two single samples, floats by their bits.
func HaveSameValue(a, b chunk.Samples) bool {
	switch {
	case a.Type != b.Type:
		return false
	case a.Type == chunkenc.ValHistogram:
		return a.Histograms[0].Equals(b.Histograms[0])
	case a.Type == chunkenc.ValFloatHistogram:
		return a.FloatHistograms[0].Equals(b.FloatHistograms[0])
	}
	return math.Float64bits(a.Floats[0]) == math.Float64bits(b.Floats[0])
}

// Without returns the samples of src at the timestamps that other lacks.
func Without(src, other chunk.Source) chunk.Source {
	return &difference{all: src, other: NewCursor(other)}
}

type difference struct {
	all   chunk.Source
	other *Cursor
	out   chunk.Samples
}

func (d *difference) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	for d.out.Reset(); d.out.Len() == 0; {
		batch, err := d.all.Next(buf)
		if batch == nil || err != nil {
			return nil, err
		}
		for i, t := range batch.Times {
			if !d.other.Has(t) {
				d.out.Append(new(batch.Slice(i, i+1)))
			}
		}
		if err := d.other.Err(); err != nil {
			return nil, err
		}
	}
	return &d.out, nil
}
