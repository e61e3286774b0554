package promdir

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// A segment of Prometheus's log is pages. A record is cut into fragments that
// cross no page, each with a header of kind, length and checksum.
const (
	pageBytes   = 32 << 10
	headerBytes = 7

	kindMask = 7
	// packingMask has the bits that say how a record is compressed.
	packingMask = 3 << 3

	wholeFragment, firstFragment, middleFragment, lastFragment = 1, 2, 3, 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type logRecord struct {
	packing byte
	data    []byte
}

// segment is what can be read of one. Prometheus's own reader ends at the first damage.
type segment struct {
	records []logRecord
	// damagedAt is the offset of the first damage, or -1.
	damagedAt int
	// torn says that it ends within a record, as while that is being written.
	torn bool
}

func (s *segment) noteDamage(at int) {
	if s.damagedAt < 0 {
		s.damagedAt = at
	}
}

func readSegment(contents []byte) *segment {
	s := &segment{damagedAt: -1}
	var open *logRecord
	for at := 0; at < len(contents); {
		page := restOfPage(contents, at)
		data, valid := fragmentOf(page)
		if !valid {
			next := nextFragment(contents, at)
			switch {
			case isPadding(contents, at, next):
			case next == len(contents) && isUnfinished(page, at):
				s.torn = true
			default:
				s.noteDamage(at)
				open = nil
			}
			at = next
			continue
		}
		kind := page[0] & kindMask
		begins := kind == wholeFragment || kind == firstFragment
		if begins != (open == nil) {
			s.noteDamage(at)
		}
		if begins {
			open = &logRecord{packing: page[0] & packingMask, data: data[:len(data):len(data)]}
		} else if open != nil {
			open.data = append(open.data, data...)
		}
		if open != nil && (kind == wholeFragment || kind == lastFragment) {
			s.records, open = append(s.records, *open), nil
		}
		at += headerBytes + len(data)
	}
	s.torn = s.torn || open != nil
	return s
}

func restOfPage(contents []byte, at int) []byte {
	return contents[at:min(len(contents), at-at%pageBytes+pageBytes)]
}

func isKind(first byte) bool {
	return first&^(kindMask|packingMask) == 0 && first&kindMask >= wholeFragment && first&kindMask <= lastFragment
}

func fragmentOf(page []byte) (data []byte, valid bool) {
	if len(page) < headerBytes || !isKind(page[0]) {
		return nil, false
	}
	end := headerBytes + int(binary.BigEndian.Uint16(page[1:]))
	if end > len(page) {
		return nil, false
	}
	data = page[headerBytes:end]
	return data, crc32.Checksum(data, castagnoli) == binary.BigEndian.Uint32(page[3:])
}

// nextFragment finds the next one after at. An empty one is too easily met by chance.
func nextFragment(contents []byte, at int) int {
	for at++; at < len(contents); at++ {
		if data, valid := fragmentOf(restOfPage(contents, at)); valid && len(data) > 0 {
			break
		}
	}
	return at
}

// isPadding reports zeros at the end of a page, or of the segment. A whole page of them before a record was lost.
func isPadding(contents []byte, from, to int) bool {
	endsPage := to%pageBytes == 0 && to-from < pageBytes
	return (endsPage || to == len(contents)) && len(bytes.TrimLeft(contents[from:to], "\x00")) == 0
}

// isUnfinished reports a fragment that would fit its page, if the file did not end first.
func isUnfinished(page []byte, at int) bool {
	end := headerBytes
	if len(page) >= headerBytes {
		end += int(binary.BigEndian.Uint16(page[1:]))
	}
	return isKind(page[0]) && end > len(page) && at%pageBytes+end <= pageBytes
}

// encode returns a segment of just the records that were read.
func (s *segment) encode() (contents []byte) {
	for _, r := range s.records {
		for rest, first := r.data, true; first || len(rest) > 0; first = false {
			room := pageBytes - len(contents)%pageBytes
			if room <= headerBytes {
				contents, room = append(contents, make([]byte, room)...), pageBytes
			}
			data := rest[:min(len(rest), room-headerBytes)]
			rest = rest[len(data):]
			contents = append(contents, r.packing|kindOf(first, len(rest) == 0))
			contents = binary.BigEndian.AppendUint16(contents, uint16(len(data)))
			contents = binary.BigEndian.AppendUint32(contents, crc32.Checksum(data, castagnoli))
			contents = append(contents, data...)
		}
	}
	return contents
}

func kindOf(first, last bool) byte {
	switch {
	case first && last:
		return wholeFragment
	case first:
		return firstFragment
	case last:
		return lastFragment
	}
	return middleFragment
}
