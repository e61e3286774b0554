// Package serieskey handles a series' labels as one byte string: the bytes that
// remote write 1.0 uses for them, when they are sorted and none is empty. A
// request's labels can so be compared with a known series' without parsing.
//
//	key:   label...
//	label: 0x0a length 0x0a length name 0x12 length value
package serieskey

import (
	"encoding/binary"
	"math/bits"
	"strings"
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"
)

const (
	field1 = 0x0a
	field2 = 0x12
)

// AppendLabel appends one label to a key.
func AppendLabel(key []byte, name, value string) []byte {
	if size := len(name) + len(value) + 4; size < 0x80 {
		key = append(append(key, field1, byte(size), field1, byte(len(name))), name...)
		return append(append(key, field2, byte(len(value))), value...)
	}
	size := 2 + varintLen(len(name)) + len(name) + varintLen(len(value)) + len(value)
	key = binary.AppendUvarint(append(key, field1), uint64(size))
	key = append(binary.AppendUvarint(append(key, field1), uint64(len(name))), name...)
	return append(binary.AppendUvarint(append(key, field2), uint64(len(value))), value...)
}

func varintLen(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

// Append appends the key of ls, leaving out labels with empty values.
func Append(key []byte, ls labels.Labels) []byte {
	ls.Range(func(l labels.Label) {
		if l.Value != "" {
			key = AppendLabel(key, l.Name, l.Value)
		}
	})
	return key
}

// field splits off a field that has a length. A malformed one gives nil twice.
func field(b []byte) (contents, rest []byte) {
	if len(b) < 2 {
		return nil, nil
	}
	size, n := uint64(b[1]), 1
	if size >= 0x80 {
		size, n = binary.Uvarint(b[1:])
	}
	if n <= 0 || size > uint64(len(b)-1-n) {
		return nil, nil
	}
	return b[1+n:][:size], b[1+n:][size:]
}

// Next splits the first label off a key. The strings share the key's memory.
func Next(key []byte) (name, value string, rest []byte) {
	label, rest := field(key)
	nameBytes, label := field(label)
	valueBytes, _ := field(label)
	return View(nameBytes), View(valueBytes), rest
}

// View returns b as a string that is valid only while b stays unchanged.
func View(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Value returns the value of the named label, or "". It shares the key's memory.
func Value(key []byte, name string) string {
	for len(key) > 0 {
		var found, value string
		found, value, key = Next(key)
		if found == name {
			return value
		}
	}
	return ""
}

// Labels returns the labels of a key whose memory never changes.
func Labels(key []byte, b *labels.ScratchBuilder) labels.Labels {
	b.Reset()
	for len(key) > 0 {
		var name, value string
		name, value, key = Next(key)
		b.Add(name, value)
	}
	return b.Labels()
}

// Compare orders keys as labels.Compare orders their labels.
func Compare(a, b []byte) int {
	for len(a) > 0 && len(b) > 0 {
		if size := int(a[min(1, len(a)-1)]) + 2; size < 0x82 && size <= min(len(a), len(b)) && string(a[:size]) == string(b[:size]) {
			a, b = a[size:], b[size:]
			continue
		}
		var nameA, valueA, nameB, valueB string
		nameA, valueA, a = Next(a)
		nameB, valueB, b = Next(b)
		if nameA != nameB {
			return strings.Compare(nameA, nameB)
		}
		if valueA != valueB {
			return strings.Compare(valueA, valueB)
		}
	}
	return len(a) - len(b)
}

// Matches reports whether a key meets all matchers.
func Matches(key []byte, matchers []*labels.Matcher) bool {
	for _, m := range matchers {
		if !m.Matches(Value(key, m.Name)) {
			return false
		}
	}
	return true
}

// LabelsMatch reports whether ls meets all matchers.
func LabelsMatch(ls labels.Labels, matchers []*labels.Matcher) bool {
	for _, m := range matchers {
		if !m.Matches(ls.Get(m.Name)) {
			return false
		}
	}
	return true
}
