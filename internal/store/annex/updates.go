package annex

import (
	"encoding/binary"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Format identifies annex files.
var Format = wire.Format{Magic: "DXAN", Version: 1}

// Metadata describes a metric family.
type Metadata struct {
	Family string
	metadata.Metadata
}

// Exemplar is an exemplar of a series.
type Exemplar struct {
	Series labels.Labels
	exemplar.Exemplar
}

// Updates is what to add, oldest first.
type Updates struct {
	Metadata  []Metadata
	Exemplars []Exemplar
	Receipts  []uint64
}

// Empty reports whether there are none.
func (u *Updates) Empty() bool { return len(u.Metadata)+len(u.Exemplars)+len(u.Receipts) == 0 }

// AppendTo appends u.
func (u *Updates) AppendTo(dst []byte) []byte {
	entries := u.Metadata
	if len(u.Receipts) > 0 {
		entries = append(slices.Clip(entries), asMetadata(u.Receipts))
	}
	dst = wire.AppendCount(dst, len(entries))
	for _, m := range entries {
		for _, s := range [...]string{m.Family, string(m.Type), m.Help, m.Unit} {
			dst = wire.AppendBytes(dst, s)
		}
	}
	dst = wire.AppendCount(dst, len(u.Exemplars))
	var key []byte
	for _, e := range u.Exemplars {
		for _, ls := range [...]labels.Labels{e.Series, e.Labels} {
			key = serieskey.Append(key[:0], ls)
			dst = wire.AppendBytes(dst, key)
		}
		dst = binary.AppendVarint(wire.AppendFloat(dst, e.Value), e.Ts)
		dst = append(dst, 0)
		if e.HasTs {
			dst[len(dst)-1] = 1
		}
	}
	return dst
}

// ReadUpdates reads what AppendTo wrote.
func ReadUpdates(r *wire.Reader) (u Updates) {
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		m := Metadata{r.Text(), metadata.Metadata{Type: model.MetricType(r.Text()), Help: r.Text(), Unit: r.Text()}}
		if m.Family == "" {
			u.Receipts = appendReceipts(u.Receipts, m)
		} else {
			u.Metadata = append(u.Metadata, m)
		}
	}
	var builder labels.ScratchBuilder
	readLabels := func() labels.Labels { return serieskey.Labels(r.Bytes(), &builder).Copy() }
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		u.Exemplars = append(u.Exemplars, Exemplar{readLabels(), exemplar.Exemplar{Labels: readLabels(), Value: r.Float(), Ts: r.Varint(), HasTs: r.Byte() == 1}})
	}
	return u
}

// entriesPerPiece keeps each compressed piece of a file far below what unpacks.
const entriesPerPiece = 4096

// EncodeFile returns the contents of an annex file.
func (u *Updates) EncodeFile() []byte {
	var body []byte
	for part := range slices.Chunk(u.Metadata, entriesPerPiece) {
		body = wire.AppendPacked(body, (&Updates{Metadata: part}).AppendTo(nil))
	}
	for part := range slices.Chunk(u.Exemplars, entriesPerPiece) {
		body = wire.AppendPacked(body, (&Updates{Exemplars: part}).AppendTo(nil))
	}
	for part := range slices.Chunk(u.Receipts, entriesPerPiece) {
		body = wire.AppendPacked(body, (&Updates{Receipts: part}).AppendTo(nil))
	}
	return Format.Seal(body)
}

// DecodeFile reads what EncodeFile returned. Errors name file.
func DecodeFile(file string, contents []byte) (all Updates, _ error) {
	body, err := Format.Unseal(file, contents)
	if err != nil {
		return all, err
	}
	for pieces := wire.NewReader(body); pieces.Len() > 0; {
		r := wire.NewReader(pieces.Packed())
		u := ReadUpdates(&r)
		if err := r.Finish(); err != nil {
			return Updates{}, &wire.DamageError{File: file, Reason: err.Error()}
		}
		all.Metadata, all.Exemplars = append(all.Metadata, u.Metadata...), append(all.Exemplars, u.Exemplars...)
		all.Receipts = append(all.Receipts, u.Receipts...)
	}
	return all, nil
}
