package ship

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// What falls off these two lists can only lead to a refusal.
const (
	maxMarks   = 256
	maxWriters = 32
)

// pending stands for the time of an object that no published manifest has named or superseded yet.
const pending = 0

// ledger is what a store knows of its prefix. It is kept in the manifest's
// Shipping, on disk and in the bucket, so it outlives both a process and a disk.
type ledger struct {
	// inBucket tells a manifest that was published from a copy of a data directory's.
	inBucket bool
	// rebuilt lets the next manifest replace one that it does not descend from.
	rebuilt bool
	// disk identifies the data directory. It is zero for the first that a prefix had.
	disk uint64
	// sequence is that of the last manifest known to be in the bucket.
	sequence uint64
	// marks are those of the manifests that this one descends from, oldest first.
	marks []uint64
	// writers has the last mark that each disk has published, oldest first.
	writers []writer
	// objects are the store's own that the bucket's manifest does not name, each with
	// the time since when it is superseded, in milliseconds. No other is ever deleted.
	objects map[string]int64
}

type writer struct{ disk, mark uint64 }

// newMark returns a random number that is not zero.
func newMark() uint64 { return rand.Uint64() | 1 }

func (l *ledger) addMark(mark uint64) {
	if mark == 0 || slices.Contains(l.marks, mark) {
		return
	}
	l.marks = append(l.marks, mark)
	l.marks = l.marks[max(len(l.marks)-maxMarks, 0):]
}

// lastBy returns the last mark that a disk has published, or zero.
func (l *ledger) lastBy(disk uint64) uint64 {
	for _, w := range l.writers {
		if w.disk == disk {
			return w.mark
		}
	}
	return 0
}

// wrote notes that this disk publishes a mark.
func (l *ledger) wrote(mark uint64) {
	l.addMark(mark)
	l.writers = slices.DeleteFunc(l.writers, func(w writer) bool { return w.disk == l.disk })
	l.writers = append(l.writers, writer{l.disk, mark})
	l.writers = l.writers[max(len(l.writers)-maxWriters, 0):]
}

// own notes that an object is this store's, unless that is known.
func (l *ledger) own(name string) {
	if _, known := l.objects[name]; !known {
		l.objects[name] = pending
	}
}

// takeObjects adds the objects of another ledger. Of two times, the later counts.
func (l *ledger) takeObjects(other *ledger) {
	for name, since := range other.objects {
		l.objects[name] = max(l.objects[name], since)
	}
}

func (l *ledger) hasPending() bool {
	for _, since := range l.objects {
		if since == pending {
			return true
		}
	}
	return false
}

const (
	flagInBucket = 1 << iota
	flagRebuilt
)

func (l *ledger) encode() []byte {
	var flags uint64
	if l.inBucket {
		flags |= flagInBucket
	}
	if l.rebuilt {
		flags |= flagRebuilt
	}
	dst := binary.AppendUvarint(nil, flags)
	dst = binary.AppendUvarint(dst, l.disk)
	dst = binary.AppendUvarint(dst, l.sequence)
	dst = wire.AppendCount(dst, len(l.marks))
	for _, mark := range l.marks {
		dst = binary.AppendUvarint(dst, mark)
	}
	dst = wire.AppendCount(dst, len(l.writers))
	for _, w := range l.writers {
		dst = binary.AppendUvarint(dst, w.disk)
		dst = binary.AppendUvarint(dst, w.mark)
	}
	dst = wire.AppendCount(dst, len(l.objects))
	for _, name := range slices.Sorted(maps.Keys(l.objects)) {
		dst = wire.AppendBytes(dst, name)
		dst = binary.AppendVarint(dst, l.objects[name])
	}
	return dst
}

func decodeLedger(stored []byte) (*ledger, error) {
	r := wire.NewReader(stored)
	flags := r.Uvarint()
	l := &ledger{
		inBucket: flags&flagInBucket != 0, rebuilt: flags&flagRebuilt != 0,
		disk: r.Uvarint(), sequence: r.Uvarint(), objects: map[string]int64{},
	}
	for range r.Count() {
		l.marks = append(l.marks, r.Uvarint())
	}
	for range r.Count() {
		l.writers = append(l.writers, writer{r.Uvarint(), r.Uvarint()})
	}
	for range r.Count() {
		name := r.Text()
		l.objects[name] = r.Varint()
	}
	return l, r.Finish()
}

// ledgerOf returns a copy of m's ledger. A manifest that has none, as one of
// version 1, gets one that proves no more than its own mark.
func ledgerOf(m *manifest.Manifest) *ledger {
	l, err := decodeLedger(m.Shipping)
	if err == nil {
		return l
	}
	l = &ledger{sequence: m.Sequence, objects: map[string]int64{}}
	if m.Published != 0 {
		l.wrote(m.Published)
	}
	return l
}
