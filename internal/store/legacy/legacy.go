// Package legacy has all that a store does differently for data of an older
// format. Only the decoders of each format know its versions besides.
//
// Version 1 had no store ID, no notes in its blocks and no stored settings.
// Versions 1 and 2 had no log of changes, and counted deletes on their own from 1.
package legacy

import (
	"context"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// PaysToRenew reports whether a block is worth a rewrite for its format alone.
// One of version 1 is larger and has no summaries, but that does not pay for
// fetching it from a bucket. Later ones change format when a job rewrites them anyway.
func PaysToRenew(b *manifest.Block) bool { return b.Version == 1 && !b.Evicted }

// KnowsOrder reports whether a block's file says which writes it has.
func KnowsOrder(b *manifest.Block) bool { return b.Version > 1 }

// KnowsSettings reports whether a manifest has the settings of retention and their clock.
func KnowsSettings(m *manifest.Manifest) bool { return m.StoreID != 0 }

// AssumeSettings gives a manifest that has no settings the wanted ones, if the
// fingerprint of its last block shows that they were in force.
func AssumeSettings(m *manifest.Manifest, wanted retention.Lifecycle) {
	if !KnowsSettings(m) && len(m.Blocks) > 0 && m.Blocks[len(m.Blocks)-1].Trimmed == wanted.Fingerprint() {
		m.Retention = retention.Standing{Lifecycle: retention.Lifecycle{Age: wanted.Age, Rules: wanted.Rules}}
	}
}

// WasPublished tells a manifest of version 1 that a node has put into a bucket
// from that of a data directory. It is false for later ones, which say so themselves.
func WasPublished(m *manifest.Manifest) bool {
	hasBlockOnDisk := slices.ContainsFunc(m.Blocks, func(b manifest.Block) bool { return !b.Evicted })
	return m.StoreID == 0 && m.Published != 0 && m.Publishing == 0 && m.FirstSegment == 0 && !hasBlockOnDisk
}

// IsSameStore goes by the IDs, or else by a file that both name, whose name has 32 random bits.
func IsSameStore(a, b *manifest.Manifest) bool {
	all := func(*manifest.Block) bool { return true }
	names := a.Files(all)
	return a.StoreID != 0 && a.StoreID == b.StoreID ||
		slices.ContainsFunc(b.Files(all), func(name string) bool { return slices.Contains(names, name) })
}

// IsOtherStore is not the opposite of IsSameStore: a snapshot of version 1 has
// no ID, and the bucket may have merged all its blocks since.
func IsOtherStore(local, published *manifest.Manifest) bool {
	canTell := local.StoreID != 0 && published.StoreID != 0 || local.Published == 0
	return canTell && !IsSameStore(local, published)
}

// NoteOf returns what is known of the writes in a block that a manifest lists. r may be nil.
func NoteOf(b *manifest.Block, r *block.Reader) manifest.Note {
	if r != nil {
		if note, err := manifest.DecodeNote(r.Note()); err == nil {
			note.Block = *b
			return note
		}
	}
	number := b.Numbers.Last
	if !KnowsOrder(b) {
		number = b.ID.Number
	}
	return manifest.Note{Block: *b, Writes: order.Writes{{First: number, Last: number}}}
}

// firstGuessedNumber puts blocks of version 1 that no manifest names after those that one does.
const firstGuessedNumber = 1 << 30

// Describe returns the note of a block that no manifest lists. One of version 1
// has its figures counted, and is placed by the number of its file.
func Describe(ctx context.Context, id manifest.FileID, r *block.Reader) (manifest.Note, error) {
	if r.Version() > 1 {
		note, err := manifest.DecodeNote(r.Note())
		if err != nil {
			return note, &wire.DamageError{File: id.Name(manifest.KindBlock), Reason: "its note is malformed"}
		}
		note.Block.ID, note.Block.Version = id, r.Version()
		return note, nil
	}
	b := manifest.Block{ID: id, Version: 1, Shard: manifest.AllSeries, Numbers: order.Run{Last: firstGuessedNumber + id.Number}}
	parts := r.Breakdown()
	b.Meta = block.Meta{MinTime: math.MaxInt64, MaxTime: math.MinInt64, ChunkBytes: parts.Timestamps + parts.Values}
	b.GorillaBytes = b.ChunkBytes // until it is rewritten
	err := catalog.EachSeries(ctx, r, func(entry index.Entry, samples int64) {
		b.MinTime, b.MaxTime = min(b.MinTime, entry.MinTime), max(b.MaxTime, entry.MaxTime)
		b.Series++
		b.Samples += samples
	})
	return NoteOf(&b, nil), err
}

// WasSalvaged reports whether m has replaced a file by a part of it. A block of
// version 2 that came of a salvage does not say so itself.
func WasSalvaged(m *manifest.Manifest, name string) bool {
	return slices.ContainsFunc(m.Losses, func(l manifest.Loss) bool { return l.File == name })
}

// UnloggedDeletes returns the tombstones of a manifest that come after a number and
// are from the older count, which no log has. The sequence starts far above that.
func UnloggedDeletes(m *manifest.Manifest, after uint64) []manifest.Tombstone {
	return slices.DeleteFunc(slices.Clone(m.Tombstones), func(t manifest.Tombstone) bool { return t.Number <= after || t.Number >= firstGuessedNumber })
}

// PlaceAfter puts a block of version 1 after those in another manifest, as its number is only its place in its own.
func PlaceAfter(b *manifest.Block, other *manifest.Manifest) {
	for i := range other.Blocks {
		if !KnowsOrder(b) && !KnowsOrder(&other.Blocks[i]) {
			b.Numbers.Last = max(b.Numbers.Last, other.Blocks[i].Numbers.Last)
		}
	}
}
