package tally

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// FileName is that of a Saved in the data directory. Without it, the store is read once more.
const FileName = "tally"

var format = wire.Format{Magic: "DXTL", Version: 1}

// Saved is the sums of the hours whose samples were all in blocks.
type Saved struct {
	// Through is a number in the order of changes, up to which all are counted.
	Through uint64
	// Latest is the number of the last change then. A store whose log lacks it has gone another way.
	Latest uint64
	// Losses are the files whose loss it accounts for.
	Losses []string
	// AwaitsPeer says that the store began empty, and has yet to catch up with any peer.
	AwaitsPeer bool

	line      uint64
	uncounted timespan.Set
	hours     []entry
}

// Save returns what outlives the process. through is a number up to which all
// changes but imports are counted. isUnflushed says whether a head is still in use.
func (t *Tally) Save(through uint64, isUnflushed func(*head.Head) bool) *Saved {
	t.mu.Lock()
	defer t.mu.Unlock()
	saved, now := &Saved{Through: through, line: t.line, uncounted: t.uncounted}, t.now()
	for im := range t.imports {
		saved.Through = min(saved.Through, im.after)
	}
	for _, e := range t.hours {
		// An hour that goes on needs its parts, which reading it again gives.
		if isUnflushed(e.head.Value()) || isNear(e.Number, now) {
			saved.uncounted = saved.uncounted.With(e.Times())
		} else {
			saved.hours = append(saved.hours, entry{Hour: Hour{Number: e.Number, Base: e.Total()}, marks: e.marks})
		}
	}
	return saved
}

// Encode returns the contents of the file.
func (s *Saved) Encode() []byte {
	var awaits uint64
	if s.AwaitsPeer {
		awaits = 1
	}
	var dst []byte
	for _, n := range [...]uint64{s.Through, s.Latest, awaits, s.line, uint64(len(s.Losses))} {
		dst = binary.AppendUvarint(dst, n)
	}
	for _, file := range s.Losses {
		dst = wire.AppendBytes(dst, file)
	}
	slices.SortFunc(s.hours, func(a, b entry) int { return cmp.Compare(a.Number, b.Number) })
	dst = wire.AppendCount(manifest.AppendTimes(dst, s.uncounted), len(s.hours))
	for _, e := range s.hours {
		dst = wire.AppendCount(e.appendTo(dst), len(e.marks))
		for _, m := range e.marks {
			dst = m.Total.appendTo(m.Base.appendTo(binary.AppendUvarint(dst, m.Line)))
		}
	}
	return format.Seal(dst)
}

// Decode reads what Encode wrote.
func Decode(contents []byte) (*Saved, error) {
	body, err := format.Unseal(FileName, contents)
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(body)
	s := &Saved{Through: r.Uvarint(), Latest: r.Uvarint(), AwaitsPeer: r.UpTo(1) == 1, line: r.Uvarint()}
	for range r.Count() {
		s.Losses = append(s.Losses, r.Text())
	}
	s.uncounted = manifest.ReadTimes(&r)
	for range r.Count() {
		e := entry{Hour: readHour(&r)}
		for range r.UpTo(maxMarks) {
			e.marks = append(e.marks, Mark{r.Uvarint(), readSum(&r), readSum(&r)})
		}
		s.hours = append(s.hours, e)
	}
	return s, r.Finish()
}

func (s Sum) appendTo(dst []byte) []byte {
	if dst = wire.AppendCount(dst, s.Samples); s.Samples > 0 {
		dst = binary.AppendUvarint(dst, s.Hash)
	}
	return dst
}

func readSum(r *wire.Reader) (s Sum) {
	if s.Samples = r.Size(); s.Samples > 0 {
		s.Hash = r.Uvarint()
	}
	return s
}

func (h *Hour) appendTo(dst []byte) []byte {
	dst = h.Base.appendTo(wire.AppendCount(dst, h.Number-firstHour))
	if h.Parts == nil {
		return append(dst, 0)
	}
	dst = append(dst, 1)
	for _, sum := range h.Parts {
		dst = sum.appendTo(dst)
	}
	return dst
}

func readHour(r *wire.Reader) Hour {
	h := Hour{Number: firstHour + int64(r.UpTo(lastHour-firstHour)), Base: readSum(r)}
	if r.UpTo(1) == 1 {
		h.Parts = new(Parts)
		for i := range h.Parts {
			h.Parts[i] = readSum(r)
		}
	}
	return h
}

// Encode returns c as it is sent.
func (c *Changes) Encode() []byte {
	dst := binary.AppendUvarint(binary.AppendUvarint(nil, c.Line), c.Version)
	dst = wire.AppendCount(manifest.AppendTimes(dst, c.Uncounted), len(c.Hours))
	for i := range c.Hours {
		dst = c.Hours[i].appendTo(dst)
	}
	return dst
}

// DecodeChanges reads what Changes.Encode wrote.
func DecodeChanges(sent []byte) (Changes, error) {
	r := wire.NewReader(sent)
	c := Changes{Line: r.Uvarint(), Version: r.Uvarint(), Uncounted: manifest.ReadTimes(&r)}
	for range r.UpTo(min(r.Len(), lastHour-firstHour+1)) {
		c.Hours = append(c.Hours, readHour(&r))
	}
	return c, r.Finish()
}
