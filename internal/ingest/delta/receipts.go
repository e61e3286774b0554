package delta

import (
	"encoding/binary"
	"math"

	"github.com/cespare/xxhash/v2"
)

// Receipts are stored, so these hashes must stay as they are.

// Mix returns a hash of two numbers.
func Mix(a, b uint64) uint64 {
	var both [16]byte
	binary.LittleEndian.PutUint64(both[:], a)
	binary.LittleEndian.PutUint64(both[8:], b)
	return xxhash.Sum64(both[:])
}

// slot stands for one sample of one series, and is the first receipt of it. The
// store forgets the oldest receipts first, so while it has a slot, it has the
// receipts of all the deltas that end in that sample.
type slot uint64

// again returns the slot that replaces s once its sample has been deleted.
func (s slot) again() slot { return slot(Mix(uint64(s), 0)) }

func (s slot) of(d *Delta) uint64 {
	return Mix(Mix(s.ofReplica(d.Replica), d.Writer), math.Float64bits(d.size()))
}

// ofPair is the receipt for a delta from any replica, and ofReplica that for one from a given one.
func (s slot) ofPair() uint64 { return Mix(uint64(s), 1) }

func (s slot) ofReplica(name string) uint64 { return Mix(uint64(s), xxhash.Sum64String(name)) }

// ledger has the receipts of one series: the store's, and those that are about to be committed.
type ledger struct {
	series uint64
	stored func(receipt uint64) bool
	// planned is needed only for pairs, whose deltas look at their neighbours.
	planned map[uint64]bool
}

func (l *ledger) has(receipt uint64) bool { return l.planned[receipt] || l.stored(receipt) }

// slotAt returns the current slot of a time, and whether there is a receipt for it.
func (l *ledger) slotAt(t int64) (_ slot, known bool) {
	s := slot(Mix(l.series, uint64(t)))
	if !l.has(uint64(s)) {
		return s, false
	}
	for l.has(uint64(s.again())) {
		s = s.again()
	}
	return s, true
}

// isAnothers reports whether the sample at t has a delta of another replica, and none of this one.
func (l *ledger) isAnothers(t int64, replica string) bool {
	s, known := l.slotAt(t)
	return known && l.has(s.ofPair()) && !l.has(s.ofReplica(replica))
}

// appendReceipts appends those of a delta that is counted in a slot.
func (l *ledger) appendReceipts(dst []uint64, s slot, d *Delta) []uint64 {
	if d.Replica == "" {
		return append(dst, s.of(d))
	}
	if l.planned == nil {
		l.planned = map[uint64]bool{}
	}
	for _, receipt := range [...]uint64{uint64(s), s.ofPair(), s.ofReplica(d.Replica)} {
		l.planned[receipt] = true
	}
	return append(dst, s.ofPair(), s.ofReplica(d.Replica), s.of(d))
}
