package summary

import (
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// maxIntervals bounds a summary. It is over a year, and a block is at most four weeks.
const maxIntervals = 1 << 15

// Frame is the half of a summary that depends on timestamps alone.
type Frame struct {
	interval int64
	// numbers lists the intervals that have samples.
	numbers []int64
	// ranks has the samples before each interval, and then the total.
	ranks []int64
	cells [slots][]cell
	// stored counts the values in each slot's column.
	stored [slots]int
}

// cell is one slot of one interval.
type cell struct {
	row int32 // among the interval's samples
	age int32 // how long before the interval's end it is
	// Slots often name the same sample. Its value is at index in the column of
	// owner, the first of those slots.
	index uint16
	owner uint8
}

// Size returns about how many bytes f holds.
func (f *Frame) Size() int { return len(f.numbers) * (16 + 12*slots) }

func (f *Frame) time(slot, i int) int64 { return f.numbers[i]*f.interval - int64(f.cells[slot][i].age) }
func (f *Frame) rank(slot, i int) int64 { return f.ranks[i] + int64(f.cells[slot][i].row) }
func (f *Frame) count(i int) int64      { return f.ranks[i+1] - f.ranks[i] }

// owns reports whether the slot is the first to name its sample in interval i.
func (f *Frame) owns(slot, i int) bool { return int(f.cells[slot][i].owner) == slot }

// addCell gives a slot its sample in the next interval. Earlier slots must have theirs.
func (f *Frame) addCell(slot int, row, age int32) {
	i := len(f.cells[slot])
	for earlier := range slot {
		if c := f.cells[earlier][i]; c.row == row {
			f.cells[slot] = append(f.cells[slot], c)
			return
		}
	}
	f.cells[slot] = append(f.cells[slot], cell{row, age, uint16(f.stored[slot]), uint8(slot)})
	f.stored[slot]++
}

// impliedRow returns the row of a slot that needs no storing.
func impliedRow(slot int, count int64) (row int64, implied bool) {
	switch slot {
	case slotLast:
		return count - 1, true
	case slotFirst:
		return 0, true
	case slotBeforeLast:
		return max(count-2, 0), true
	}
	return 0, false
}

// lists returns the numbers that f is stored as.
func (f *Frame) lists() [][]int64 {
	counts := make([]int64, len(f.numbers))
	for i := range counts {
		counts[i] = f.count(i)
	}
	lists := [][]int64{f.numbers, counts}
	for slot, cells := range f.cells {
		later, ages := make([]int64, len(cells)), make([]int64, 0, len(cells))
		for i, c := range cells {
			later[i] = counts[i] - 1 - int64(c.row)
			if f.owns(slot, i) {
				ages = append(ages, int64(c.age))
			}
		}
		if _, implied := impliedRow(slot, 1); !implied {
			lists = append(lists, later)
		}
		lists = append(lists, ages)
	}
	return lists
}

func (f *Frame) isFine() bool { return f.interval != Interval }

// opening returns what comes before the lists.
func (f *Frame) opening() (b []byte) {
	if f.isFine() {
		b = wire.AppendCount([]byte{0}, f.interval/FineInterval)
	}
	return wire.AppendCount(b, len(f.numbers))
}

func (f *Frame) encode(lists [][]int64) []byte {
	b := f.opening()
	for _, list := range lists {
		b = wire.AppendInts(b, list)
	}
	return b
}

// DecodeFrame reads what Builder.Frame returned.
func DecodeFrame(stored []byte) (*Frame, error) {
	r := wire.NewReader(stored)
	n, interval := r.UpTo(maxIntervals), int64(Interval)
	if n == 0 {
		interval = FineInterval * int64(r.UpTo(Interval/FineInterval))
		n = r.UpTo(maxIntervals)
	}
	if interval == 0 {
		return nil, wire.ErrMalformed
	}
	f := &Frame{interval: interval, numbers: r.Ints(n), ranks: make([]int64, n+1)}
	for i, count := range r.Ints(n) {
		number := f.numbers[i]
		if count < 1 || count > interval || max(number, -number) > MaxTime/interval+1 || i > 0 && number <= f.numbers[i-1] {
			return nil, wire.ErrMalformed
		}
		f.ranks[i+1] = f.ranks[i] + count
	}
	if n == 0 || r.Err() != nil {
		return nil, wire.ErrMalformed
	}
	for slot := range slots {
		if !f.readSlot(&r, slot) {
			return nil, wire.ErrMalformed
		}
	}
	return f, r.Finish()
}

func (f *Frame) readSlot(r *wire.Reader, slot int) (ok bool) {
	var later []int64
	if _, implied := impliedRow(slot, 1); !implied {
		later = r.Ints(len(f.numbers))
	}
	f.cells[slot] = make([]cell, 0, len(f.numbers))
	for i := range f.numbers {
		row, implied := impliedRow(slot, f.count(i))
		if !implied {
			row = f.count(i) - 1 - later[i]
		}
		if row < 0 || row >= f.count(i) {
			return false
		}
		f.addCell(slot, int32(row), 0)
	}
	ages := r.Ints(f.stored[slot])
	for i := range f.cells[slot] {
		c := &f.cells[slot][i]
		if !f.owns(slot, i) {
			continue
		}
		if ages[c.index] < 0 || ages[c.index] >= f.interval {
			return false
		}
		c.age = int32(ages[c.index])
	}
	return r.Err() == nil
}
