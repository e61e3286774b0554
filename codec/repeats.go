package codec

// Most monitoring series repeat their last value most of the time. The
// repeats stage stores where a value changes, so later stages see only those.

// changedRows returns row 0 and the rows that differ from the one before.
func (s *scratch) changedRows(values []float64) []int64 {
	rows := s.ints.take(len(values) + 1)
	rows[0] = 0
	return rows[:1+listChanges(rows[1:], values)]
}

// writeChanges stores the changed rows after row 0. With a base, rows where
// the base changes and rows where it does not may be listed apart: related
// series change together, which leaves one list full and the other empty.
func (e *batchEncoder) writeChanges(values []float64, rows []int64, base []float64) {
	shifted := e.ints.take(len(rows) - 1)
	for i := range shifted {
		shifted[i] = rows[i+1] - 1
	}
	alone := e.planPositions(shifted)
	if base == nil {
		e.flag(false)
		e.writePositions(alone)
		return
	}
	lists := [2][]int64{e.ints.take(len(rows))[:0], e.ints.take(len(rows))[:0]}
	var seen [2]int64
	for i := 1; i < len(values); i++ {
		list := bit(!sameBits(base[i], base[i-1]))
		if !sameBits(values[i], values[i-1]) {
			lists[list] = append(lists[list], seen[list])
		}
		seen[list]++
	}
	still, moving := e.planPositions(lists[0]), e.planPositions(lists[1])
	apart := still.cost+moving.cost+8 < alone.cost
	e.flag(apart)
	if apart {
		e.writePositions(still)
		e.writePositions(moving)
	} else {
		e.writePositions(alone)
	}
}

// readChanges returns the changed rows of a column of n values, row 0 included.
func (d *batchDecoder) readChanges(n int, base []float64) []int64 {
	if !d.flag() {
		shifted := d.readPositions(n-1, 0)
		rows := d.ints.take(len(shifted) + 1)
		rows[0] = 0
		for i, row := range shifted {
			rows[i+1] = row + 1
		}
		return rows
	}
	rows := append(d.ints.take(n)[:0], 0)
	if base == nil {
		d.corrupt = true
		return rows
	}
	still, moving := d.readPositions(n-1, 0), d.readPositions(n-1, 0)
	baseRows := d.changedRows(base)[1:]
	// The kth still row comes after k still rows and all base rows before it.
	passed := 0
	emitMoving := func(limit int) {
		for ; len(moving) > 0 && moving[0] < int64(limit); moving = moving[1:] {
			rows = append(rows, baseRows[moving[0]])
		}
	}
	for _, k := range still {
		for passed < len(baseRows) && baseRows[passed] <= k+1+int64(passed) {
			passed++
		}
		emitMoving(passed)
		rows = append(rows, k+1+int64(passed))
	}
	emitMoving(len(baseRows))
	if len(moving) > 0 || rows[len(rows)-1] >= int64(n) {
		d.corrupt = true
		return rows[:1]
	}
	return rows
}
