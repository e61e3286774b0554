// Package manifest is the one file that says what a store consists of.
// Replacing it is what commits a flush, a merge or a delete.
//
// The file is the same sealed contents twice, so that damage to one half does
// not cost the whole store.
package manifest

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

// Format identifies manifests. Its version is that of the store as a whole.
var Format = wire.Format{Magic: "DXMF", Version: 1}

// Manifest is treated as immutable: change a Clone.
type Manifest struct {
	// NextFile is above the number of every file in the manifest.
	NextFile uint64
	// FirstSegment is the lowest log segment whose samples are not in blocks.
	FirstSegment uint64
	// Annex is the file of metadata and exemplars, or zero.
	Annex FileID
	// Blocks are in write order: of two with the same sample, the later one's counts.
	Blocks []Block

	Tombstones    []Tombstone
	LastTombstone uint64
	Losses        []Loss

	// Clock is the time that retention goes by, in milliseconds.
	Clock int64
	// Published is the mark of the last manifest known to be in the bucket, or
	// zero. Publishing is the mark of one that may be.
	Published, Publishing uint64
}

// Block is a block and its standing in the store.
type Block struct {
	ID FileID
	block.Meta
	// Written is when it was written, in milliseconds.
	Written int64
	// Cleaned is the last tombstone that no longer concerns it.
	Cleaned uint64
	// Trimmed says that it holds nothing that had expired at TrimmedAt under the
	// retention policy with this fingerprint.
	Trimmed   uint32
	TrimmedAt int64

	Uploaded bool
	// Evicted says that it is only in the bucket.
	Evicted bool
}

// Tombstone deletes samples from the blocks that existed when it was made.
type Tombstone struct {
	Number           uint64
	Matchers         []*labels.Matcher
	MinTime, MaxTime int64
}

// Loss records samples that went missing with a damaged file.
type Loss struct {
	File             string
	MinTime, MaxTime int64
}

// Clone returns a copy that may be changed.
func (m *Manifest) Clone() *Manifest {
	c := *m
	c.Blocks, c.Tombstones, c.Losses = slices.Clone(m.Blocks), slices.Clone(m.Tombstones), slices.Clone(m.Losses)
	return &c
}

// Append adds blocks as the latest write, which no delete so far concerns.
func (m *Manifest) Append(blocks ...Block) {
	for _, b := range blocks {
		b.Cleaned = m.LastTombstone
		m.Blocks = append(m.Blocks, b)
	}
}

// AddTombstone numbers a tombstone and adds it.
func (m *Manifest) AddTombstone(t Tombstone) {
	m.LastTombstone++
	t.Number = m.LastTombstone
	m.Tombstones = append(m.Tombstones, t)
}

// Concerns reports whether t may delete something from b.
func (t *Tombstone) Concerns(b *Block) bool {
	return t.Number > b.Cleaned && b.Overlaps(t.MinTime, t.MaxTime)
}

// TombstonesOf returns the tombstones that concern b.
func (m *Manifest) TombstonesOf(b *Block) (found []Tombstone) {
	for _, t := range m.Tombstones {
		if t.Concerns(b) {
			found = append(found, t)
		}
	}
	return found
}

// DropSpentTombstones removes the tombstones that concern no block.
func (m *Manifest) DropSpentTombstones() {
	m.Tombstones = slices.DeleteFunc(m.Tombstones, func(t Tombstone) bool {
		return !slices.ContainsFunc(m.Blocks, func(b Block) bool { return t.Concerns(&b) })
	})
}

// Find returns the block with this ID, or nil.
func (m *Manifest) Find(id FileID) *Block {
	if at := slices.IndexFunc(m.Blocks, func(b Block) bool { return b.ID == id }); at >= 0 {
		return &m.Blocks[at]
	}
	return nil
}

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

// Encode returns the contents of the file.
func (m *Manifest) Encode() []byte {
	b := appendNumbers(nil, m.NextFile, m.FirstSegment, m.Annex.Number, uint64(m.Annex.Salt), m.LastTombstone, m.Published, m.Publishing)
	b = wire.AppendCount(appendTimes(b, m.Clock), len(m.Blocks))
	for _, bl := range m.Blocks {
		var flags uint64
		if bl.Uploaded {
			flags |= flagUploaded
		}
		if bl.Evicted {
			flags |= flagEvicted
		}
		b = bl.AppendTo(appendNumbers(b, bl.ID.Number, uint64(bl.ID.Salt)))
		b = appendTimes(appendNumbers(b, bl.Cleaned, uint64(bl.Trimmed), flags), bl.Written, bl.TrimmedAt)
	}
	b = wire.AppendCount(b, len(m.Tombstones))
	for _, t := range m.Tombstones {
		b = wire.AppendCount(appendTimes(appendNumbers(b, t.Number), t.MinTime, t.MaxTime), len(t.Matchers))
		for _, matcher := range t.Matchers {
			b = wire.AppendBytes(wire.AppendBytes(wire.AppendCount(b, int(matcher.Type)), matcher.Name), matcher.Value)
		}
	}
	b = wire.AppendCount(b, len(m.Losses))
	for _, l := range m.Losses {
		b = appendTimes(wire.AppendBytes(b, l.File), l.MinTime, l.MaxTime)
	}
	return slices.Repeat(Format.Seal(b), 2)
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
	r := wire.NewReader(body)
	readID := func() FileID { return FileID{r.Uvarint(), uint32(r.Uvarint())} }
	m := &Manifest{
		NextFile: r.Uvarint(), FirstSegment: r.Uvarint(), Annex: readID(), LastTombstone: r.Uvarint(),
		Published: r.Uvarint(), Publishing: r.Uvarint(), Clock: r.Varint(),
	}
	for range r.Count() {
		b := Block{ID: readID(), Meta: block.ReadMeta(&r), Cleaned: r.Uvarint(), Trimmed: uint32(r.Uvarint())}
		flags := r.Uvarint()
		b.Uploaded, b.Evicted, b.Written, b.TrimmedAt = flags&flagUploaded != 0, flags&flagEvicted != 0, r.Varint(), r.Varint()
		m.Blocks = append(m.Blocks, b)
	}
	for range r.Count() {
		t := Tombstone{Number: r.Uvarint(), MinTime: r.Varint(), MaxTime: r.Varint()}
		for range r.Count() {
			matcher, err := labels.NewMatcher(labels.MatchType(r.UpTo(int(labels.MatchNotRegexp))), r.Text(), r.Text())
			if err != nil {
				r.Fail()
			}
			t.Matchers = append(t.Matchers, matcher)
		}
		m.Tombstones = append(m.Tombstones, t)
	}
	for range r.Count() {
		m.Losses = append(m.Losses, Loss{r.Text(), r.Varint(), r.Varint()})
	}
	if err := r.Finish(); err != nil {
		return nil, &wire.DamageError{File: file, Reason: err.Error()}
	}
	return m, nil
}
