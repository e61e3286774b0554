package manifest

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Format identifies manifests. Its version is that of the store as a whole.
// Each version is the one before with more at its end.
var Format = wire.Format{Magic: "DXMF", Version: 3}

const (
	flagUploaded = 1 << iota
	flagEvicted
	flagDraft
	flagIndivisible
	flagAgeingBegun
)

func (b *Block) flagged() map[uint64]*bool {
	return map[uint64]*bool{
		flagUploaded: &b.Uploaded, flagEvicted: &b.Evicted, flagDraft: &b.Draft, flagIndivisible: &b.Indivisible, flagAgeingBegun: &b.AgeingBegun,
	}
}

func (b *Block) flags() (flags uint64) {
	for flag, isSet := range b.flagged() {
		if *isSet {
			flags |= flag
		}
	}
	return flags
}

func (b *Block) setFlags(flags uint64) {
	for flag, isSet := range b.flagged() {
		*isSet = flags&flag != 0
	}
}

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
	body = m.appendVersion3(body)
	return slices.Repeat(Format.Seal(body), 2)
}

func (m *Manifest) appendVersion1(dst []byte) []byte {
	dst = appendNumbers(dst, m.NextFile, m.FirstSegment, m.Annex.Number, uint64(m.Annex.Salt), m.Sequence, m.Published, m.Publishing)
	dst = appendTimes(dst, m.Clock)
	dst = wire.AppendCount(dst, len(m.Blocks))
	for _, b := range m.Blocks {
		dst = appendNumbers(dst, b.ID.Number, uint64(b.ID.Salt))
		dst = b.AppendTo(dst)
		dst = appendNumbers(dst, b.Cleaned, uint64(b.Trimmed), b.flags())
		dst = appendTimes(dst, b.Written, b.TrimmedAt)
	}
	dst = wire.AppendCount(dst, len(m.Tombstones))
	for _, t := range m.Tombstones {
		dst = appendNumbers(dst, t.Number)
		dst = appendTimes(dst, t.Times.Min, t.Times.Max)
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
		NextFile: r.Uvarint(), FirstSegment: r.Uvarint(), Annex: readID(r), Sequence: r.Uvarint(),
		Published: r.Uvarint(), Publishing: r.Uvarint(), Clock: r.Varint(),
	}
	for i := range r.Count() {
		b := Block{ID: readID(r), Meta: block.ReadMeta(r), Cleaned: r.Uvarint(), Trimmed: uint32(r.Uvarint())}
		b.setFlags(r.Uvarint())
		b.Written, b.TrimmedAt = r.Varint(), r.Varint()
		b.Version, b.Numbers.Last, b.Shard = 1, uint64(i+1), AllSeries
		m.Blocks = append(m.Blocks, b)
	}
	for range r.Count() {
		m.Tombstones = append(m.Tombstones, Tombstone{Number: r.Uvarint(), Times: timespan.Of(r.Varint(), r.Varint()), Matchers: retention.ReadMatchers(r)})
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
		dst = appendNumbers(dst, uint64(b.Version), b.Numbers.Last, uint64(b.Moved), uint64(b.IndexMemory))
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
		b.Version, b.Numbers.Last, b.Moved, b.IndexMemory = uint32(r.Uvarint()), r.Uvarint(), uint32(r.UpTo(Whole)), r.Size()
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

func (m *Manifest) appendVersion3(dst []byte) []byte {
	dst = m.Changes.AppendTo(dst)
	for _, b := range m.Blocks {
		dst = appendNumbers(dst, b.Numbers.Last-b.Numbers.First, uint64(b.Arrived))
	}
	for _, t := range m.Tombstones {
		dst = wire.AppendCount(dst, len(t.Only))
		for _, id := range t.Only {
			dst = appendNumbers(dst, id.Number, uint64(id.Salt))
		}
	}
	return m.Exclusions.appendTo(dst)
}

func (m *Manifest) readVersion3(r *wire.Reader) {
	m.Changes = order.ReadLog(r)
	for i := range m.Blocks {
		b := &m.Blocks[i]
		b.Numbers.First, b.Arrived = b.Numbers.Last-r.Uvarint(), r.Size()
	}
	for i := range m.Tombstones {
		for range r.Count() {
			m.Tombstones[i].Only = append(m.Tombstones[i].Only, readID(r))
		}
	}
	m.Exclusions = readExclusions(r)
}

// numberByPlace makes up for version 2, where only a block's place gave its
// order: an import took its number when it began, and its place when it ended.
func (m *Manifest) numberByPlace() {
	for _, partition := range ByPartition(m.Blocks) {
		for i := range partition {
			b := &partition[i]
			for _, earlier := range partition[:i] {
				if earlier.Shard.Overlaps(b.Shard) && earlier.Numbers.Last >= b.Numbers.Last {
					b.Numbers.Last = earlier.Numbers.Last + 1
					m.Find(b.ID).Numbers = b.Numbers
				}
			}
		}
	}
	m.Add()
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
	switch wire.VersionOf(sealed) {
	case 2:
		m.readVersion2(&r)
		m.numberByPlace()
	case 3:
		m.readVersion2(&r)
		m.readVersion3(&r)
	}
	if wire.VersionOf(sealed) < 3 { // its tombstones are all that it knows of its removals
		for _, t := range m.Tombstones {
			m.Exclude(t, m.Clock)
		}
	}
	if err := r.Finish(); err != nil {
		return nil, &wire.DamageError{File: file, Reason: err.Error()}
	}
	return m, nil
}
