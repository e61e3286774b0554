package annex

import (
	"encoding/binary"
	"slices"
)

// MaxReceipts is how many receipts are kept. They take 4 MiB in a file, and about 14 MiB of memory.
const MaxReceipts = 1 << 19

// receipts is a set of the latest numbers that writers committed with their samples.
type receipts struct {
	set map[uint64]struct{}
	// ring has them in order of arrival, from oldest on.
	ring   []uint64
	oldest int
}

func (r *receipts) add(all []uint64) {
	for _, receipt := range all {
		if _, known := r.set[receipt]; known {
			continue
		}
		if r.set == nil {
			r.set = map[uint64]struct{}{}
		}
		if len(r.ring) < MaxReceipts {
			r.ring = append(r.ring, receipt)
		} else {
			delete(r.set, r.ring[r.oldest])
			r.ring[r.oldest], r.oldest = receipt, (r.oldest+1)%MaxReceipts
		}
		r.set[receipt] = struct{}{}
	}
}

func (r *receipts) all() []uint64 { return slices.Concat(r.ring[r.oldest:], r.ring[:r.oldest]) }

// HasReceipt reports whether a receipt is among the last MaxReceipts.
func (a *Annex) HasReceipt(receipt uint64) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	_, known := a.receipts.set[receipt]
	return known
}

// asMetadata returns receipts as they are encoded: as the help of a family without
// a name, which readers that know no receipts pass over.
func asMetadata(receipts []uint64) (m Metadata) {
	help := make([]byte, 0, 8*len(receipts))
	for _, receipt := range receipts {
		help = binary.LittleEndian.AppendUint64(help, receipt)
	}
	m.Help = string(help)
	return m
}

func appendReceipts(dst []uint64, m Metadata) []uint64 {
	for rest := []byte(m.Help); len(rest) >= 8; rest = rest[8:] {
		dst = append(dst, binary.LittleEndian.Uint64(rest))
	}
	return dst
}
