package order

import (
	"encoding/binary"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// appendTo counts from an earlier number, and may wrap around.
func (r Run) appendTo(dst []byte, from uint64) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, r.First-from), r.Last-r.First)
}

func readRun(r *wire.Reader, from uint64) Run {
	first := from + r.Uvarint()
	return Run{first, first + r.Uvarint()}
}

// AppendTo appends w.
func (w Writes) AppendTo(dst []byte) []byte {
	dst = wire.AppendCount(dst, len(w))
	var last uint64
	for _, run := range w {
		dst, last = run.appendTo(dst, last), run.Last
	}
	return dst
}

// ReadWrites reads what Writes.AppendTo wrote.
func ReadWrites(r *wire.Reader) (w Writes) {
	for range r.Count() {
		w = append(w, readRun(r, w.Hull().Last))
	}
	return w
}

func (c *Change) appendTo(dst []byte, from uint64) []byte {
	dst = wire.AppendCount(c.Numbers.appendTo(dst, from), int(c.Kind))
	dst = wire.AppendCount(dst, len(c.Times))
	for _, s := range c.Times {
		dst = binary.AppendUvarint(binary.AppendVarint(dst, s.Min), uint64(s.Max-s.Min))
	}
	if !c.Kind.Removes() {
		return dst
	}
	return retention.AppendCutoff(retention.AppendMatchers(dst, c.Matchers), c.Expired)
}

func readChange(r *wire.Reader, from uint64) Change {
	c := Change{Numbers: readRun(r, from), Kind: Kind(r.UpTo(int(EarlierRemovals)))}
	for range r.UpTo(maxSpans) {
		first := r.Varint()
		c.Times = c.Times.With(timespan.Of(first, first+int64(r.Uvarint())))
	}
	if c.Kind.Removes() {
		c.Matchers, c.Expired = retention.ReadMatchers(r), retention.ReadCutoff(r)
	}
	return c
}

// AppendTo appends l.
func (l Log) AppendTo(dst []byte) []byte {
	dst = wire.AppendCount(dst, len(l))
	var last uint64
	for i := range l {
		dst, last = l[i].appendTo(dst, last), l[i].Numbers.Last
	}
	return dst
}

// ReadLog reads what Log.AppendTo wrote.
func ReadLog(r *wire.Reader) (l Log) {
	var last uint64
	for range r.Count() {
		c := readChange(r, last)
		l, last = append(l, c), c.Numbers.Last
	}
	return l
}
