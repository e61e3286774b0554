package manifest

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Format identifies manifests. Its version is that of the store as a whole.
// Version 2 is version 1 with more at its end.
var Format = wire.Format{Magic: "DXMF", Version: 2}

const (
	flagUploaded = 1 << iota
	flagEvicted
)

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}

func appendTimes(dst []byte, times ...int64) []byte {
	for _, t := range times {
		dst = binary.AppendVarint(dst, t)
	}
	return dst
}

func readID(r *wire.Reader) FileID { return FileID{r.Uvarint(), uint32(r.Uvarint())} }

func readBytes(r *wire.Reader) []byte { return append([]byte(nil), r.Bytes()...) }

// Encode returns the contents of the file: the same sealed contents twice, so
// that damage to one half does not cost the whole store.
func (m *Manifest) Encode() []byte {
	body := m.appendVersion1(nil)
	body = m.appendVersion2(body)
	return slices.Repeat(Format.Seal(body), 2)
}

func (m *Manifest) appendVersion1(dst []byte) []byte {
	dst = appendNumbers(dst, m.NextFile, m.FirstSegment, m.Annex.Number, uint64(m.Annex.Salt), m.LastTombstone, m.Published, m.Publishing)
	dst = appendTimes(dst, m.Clock)
	dst = wire.AppendCount(dst, len(m.Blocks))
	for _, b := range m.Blocks {
		var flags uint64
		if b.Uploaded {
			flags |= flagUploaded
		}
		if b.Evicted {
			flags |= flagEvicted
		}
		dst = appendNumbers(dst, b.ID.Number, uint64(b.ID.Salt))
		dst = b.AppendTo(dst)
		dst = appendNumbers(dst, b.Cleaned, uint64(b.Trimmed), flags)
		dst = appendTimes(dst, b.Written, b.TrimmedAt)
	}
	dst = wire.AppendCount(dst, len(m.Tombstones))
	for _, t := range m.Tombstones {
		dst = appendNumbers(dst, t.Number)
		dst = appendTimes(dst, t.MinTime, t.MaxTime)
		dst = retention.AppendMatchers(dst, t.Matchers)
	}
	dst = wire.AppendCount(dst, len(m.Losses))
	for _, l := range m.Losses {
		dst = wire.AppendBytes(dst, l.File)
		dst = appendTimes(dst, l.MinTime, l.MaxTime)
	}
	return dst
}

func (m *Manifest) readVersion1(r *wire.Reader) {
	*m = Manifest{
		NextFile: r.Uvarint(), FirstSegment: r.Uvarint(), Annex: readID(r), LastTombstone: r.Uvarint(),
		Published: r.Uvarint(), Publishing: r.Uvarint(), Clock: r.Varint(),
	}
	for i := range r.Count() {
		b := Block{ID: readID(r), Meta: block.ReadMeta(r), Cleaned: r.Uvarint(), Trimmed: uint32(r.Uvarint())}
		flags := r.Uvarint()
		b.Uploaded, b.Evicted = flags&flagUploaded != 0, flags&flagEvicted != 0
		b.Written, b.TrimmedAt = r.Varint(), r.Varint()
		b.Version, b.Order, b.Shard = 1, uint64(i+1), AllSeries
		m.Blocks = append(m.Blocks, b)
	}
	for range r.Count() {
		m.Tombstones = append(m.Tombstones, Tombstone{Number: r.Uvarint(), MinTime: r.Varint(), MaxTime: r.Varint(), Matchers: retention.ReadMatchers(r)})
	}
	for range r.Count() {
		m.Losses = append(m.Losses, Loss{r.Text(), r.Varint(), r.Varint()})
	}
}

func (m *Manifest) appendVersion2(dst []byte) []byte {
	dst = appendNumbers(dst, m.StoreID, uint64(m.Runtime), uint64(m.Disputed))
	dst = m.Retention.AppendTo(dst)
	dst = wire.AppendBytes(dst, m.Shipping)
	for _, b := range m.Blocks {
		dst = appendNumbers(dst, uint64(b.Version), b.Order, uint64(b.Moved), uint64(b.IndexMemory))
		dst = b.Shard.appendTo(dst)
		dst = wire.AppendBytes(dst, b.Ageing)
	}
	for _, t := range m.Tombstones {
		dst = retention.AppendCutoff(dst, t.Expired)
	}
	dst = wire.AppendCount(dst, len(m.Obsolete))
	for _, name := range m.Obsolete {
		dst = wire.AppendBytes(dst, name)
	}
	return dst
}

func (m *Manifest) readVersion2(r *wire.Reader) {
	m.StoreID, m.Runtime, m.Disputed = r.Uvarint(), r.Size(), r.Size()
	m.Retention = retention.ReadStanding(r)
	m.Shipping = readBytes(r)
	for i := range m.Blocks {
		b := &m.Blocks[i]
		b.Version, b.Order, b.Moved, b.IndexMemory = uint32(r.Uvarint()), r.Uvarint(), uint32(r.UpTo(Whole)), r.Size()
		b.Shard = readShard(r)
		b.Ageing = readBytes(r)
	}
	for i := range m.Tombstones {
		m.Tombstones[i].Expired = retention.ReadCutoff(r)
	}
	for range r.Count() {
		m.Obsolete = append(m.Obsolete, r.Text())
	}
}

// Decode reads the contents of file. If only one half is damaged it returns
// both the manifest and a *wire.DamageError.
func Decode(file string, contents []byte) (*Manifest, error) {
	half := len(contents) / 2
	m, firstErr := decodeHalf(file, contents[:half])
	if _, newer := errors.AsType[*wire.NewerError](firstErr); newer {
		return nil, firstErr
	}
	second, secondErr := decodeHalf(file, contents[half:])
	if firstErr != nil {
		return second, firstErr
	}
	return m, secondErr
}

func decodeHalf(file string, sealed []byte) (*Manifest, error) {
	body, err := Format.Unseal(file, sealed)
	if err != nil {
		return nil, err
	}
	r, m := wire.NewReader(body), &Manifest{}
	m.readVersion1(&r)
	if wire.VersionOf(sealed) > 1 {
		m.readVersion2(&r)
	}
	if err := r.Finish(); err != nil {
		return nil, &wire.DamageError{File: file, Reason: err.Error()}
	}
	return m, nil
}
