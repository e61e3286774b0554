package index

import (
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// maxPageText bounds the values of a decoded symbol page. A written one holds
// symbolPageBytes and one more value, and a value is shorter than 16 MiB.
const maxPageText = symbolPageBytes + 1<<24

// pageList builds the list of row pages that a symbol occurs in, as runs.
type pageList struct {
	encoded      []byte
	written      uint32 // the end of the last run in encoded
	from, before uint32 // the open run
}

func (l *pageList) add(page uint32) {
	if page > l.before {
		l.endRun()
		l.from = page
	}
	l.before = page + 1
}

func (l *pageList) endRun() {
	switch gap, length := l.from-l.written, l.before-l.from; length {
	case 0:
	case 1:
		l.encoded = wire.AppendCount(l.encoded, gap<<1)
	default:
		l.encoded = wire.AppendCount(wire.AppendCount(l.encoded, gap<<1|1), length-2)
	}
	l.from, l.written = l.before, l.before
}

// symbolPageBuilder stores each value as a prefix of the one before and the rest.
type symbolPageBuilder struct {
	count, size              int
	previous                 string
	lengths, text, pageLists []byte
}

func sharedPrefix(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

func (b *symbolPageBuilder) add(value string, pages *pageList) {
	pages.endRun()
	shared := sharedPrefix(b.previous, value)
	b.lengths = wire.AppendCount(wire.AppendCount(b.lengths, shared), len(value)-shared)
	b.text = append(b.text, value[shared:]...)
	b.pageLists = wire.AppendBytes(b.pageLists, pages.encoded)
	b.count, b.size, b.previous = b.count+1, b.size+len(value)+len(pages.encoded), value
}

func (b *symbolPageBuilder) full() bool {
	return b.count == symbolsPerPage || b.size >= symbolPageBytes
}

func (b *symbolPageBuilder) encode() []byte {
	return wire.AppendPacked(wire.AppendPacked(wire.AppendPacked(nil, b.lengths), b.text), b.pageLists)
}

type symbolPage struct {
	values    []string
	pageLists [][]byte
	size      int
}

func (p *symbolPage) Size() int { return p.size }

func decodeSymbolPage(stored []byte, count int) (*symbolPage, error) {
	r := wire.NewReader(stored)
	lengths, suffixes, lists := wire.NewReader(r.Packed()), wire.NewReader(r.Packed()), wire.NewReader(r.Packed())
	p := &symbolPage{values: make([]string, count), pageLists: make([][]byte, count), size: len(stored) + lists.Len() + 40*count}
	text, ends := make([]byte, 0, 2*suffixes.Len()), make([]int, count)
	start := 0
	for i := range count {
		previous := text[start:]
		start = len(text)
		text = append(text, previous[:lengths.UpTo(len(previous))]...)
		text = append(text, suffixes.Take(lengths.UpTo(suffixes.Len()))...)
		if len(text) > maxPageText {
			return nil, ErrCorrupt
		}
		ends[i], p.pageLists[i] = len(text), lists.Bytes()
	}
	if r.Finish() != nil || lengths.Finish() != nil || suffixes.Finish() != nil || lists.Finish() != nil {
		return nil, ErrCorrupt
	}
	start = 0
	for i, end := range ends {
		p.values[i], start = serieskey.View(text[start:end]), end
	}
	p.size += cap(text)
	return p, nil
}

// markPages sets marks[page] for each page in an encoded pageList.
func markPages(marks []bool, list []byte) error {
	r := wire.NewReader(list)
	for at := 0; r.Len() > 0; {
		header, length := r.UpTo(2*len(marks)), 1
		if header&1 == 1 {
			length = 2 + r.UpTo(len(marks))
		}
		at += header >> 1
		if r.Err() != nil || at+length > len(marks) {
			return ErrCorrupt
		}
		for range length {
			marks[at] = true
			at++
		}
	}
	return nil
}
