package block

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	// columnSamples is the length of a full column, and so of a full chunk.
	// Longer ones compress a little better and make narrow queries decode more.
	columnSamples = 2048
	// lookahead lets the last column of a series take in a short remainder.
	lookahead = columnSamples * 3 / 2
)

// columnBounds limits the memory that finding columns takes.
type columnBounds struct {
	anchors                 int
	pageBytes, decodedBytes int
	// jumpsPerSeries is how many hints one series may leave. Later series
	// with the same timestamps add the rest.
	jumpsPerSeries int
}

var defaultColumnBounds = columnBounds{anchors: 1 << 16, pageBytes: 4 << 20, decodedBytes: 16 << 20, jumpsPerSeries: 16}

// columnWriter finds a column that already has a series' timestamps, or adds one.
type columnWriter struct {
	store    *columnStore
	hints    *columnHints
	bounds   columnBounds
	lastUsed uint32

	// Of the series being written.
	target    uint64
	started   bool
	jumpsLeft int
}

// placement puts the first count samples of a series into a column.
type placement struct {
	column   uint32
	times    column // the column's, valid as long as the series' are
	from     int    // the row of the first sample
	count    int
	runs     []byte // as column.pick takes them
	runCount int
}

func wholeColumn(number uint32, times []int64) placement {
	return placement{column: number, times: times, count: len(times), runs: wire.AppendCount([]byte{0}, len(times)), runCount: 1}
}

func newColumnWriter(spill *spill, bounds columnBounds) *columnWriter {
	return &columnWriter{store: newColumnStore(spill, bounds), hints: newColumnHints(bounds.anchors), bounds: bounds}
}

// memory is the part that grows with the block.
func (w *columnWriter) memory() int64 { return w.hints.memory() + 16*int64(len(w.store.pageOffsets)) }

func (w *columnWriter) startSeries(ls labels.Labels) {
	w.target, w.started, w.jumpsLeft = targetOf(ls), false, w.bounds.jumpsPerSeries
}

// place returns where the first of times go.
func (w *columnWriter) place(times []int64, own newColumn) (placement, error) {
	s := columnSearch{store: w.store, times: times, enough: own.enough}
	s.try(w.lastUsed+1, w.lastUsed)
	if s.done() {
		w.use(s.best.column)
		return s.best, s.err
	}
	hash := w.store.digestOf(times[:s.enough])[0]
	if number, found := w.hints.jumps[hash]; found {
		s.try(number)
	}
	if !s.done() {
		s.try(w.hints.nearAnchors(nil, times)...)
	}
	for _, columns := range w.hints.targets[w.target] {
		s.tryStretch(columns)
	}
	if s.err == nil && s.best.count == 0 {
		s.best, s.err = w.add(times[:own.length], own.full)
	}
	if !w.follows(s.best.column) && w.jumpsLeft > 0 {
		w.hints.jumps[hash] = s.best.column
		w.jumpsLeft--
	}
	w.use(s.best.column)
	return s.best, s.err
}

func (w *columnWriter) follows(number uint32) bool { return w.started && number == w.lastUsed+1 }

func (w *columnWriter) use(number uint32) {
	columns := w.hints.targets[w.target]
	columns.use(number, w.follows(number))
	w.hints.targets[w.target] = columns
	w.lastUsed, w.started = number, true
}

func (w *columnWriter) add(times []int64, full bool) (placement, error) {
	number, err := w.store.add(times, full)
	w.hints.addAnchors(number, times)
	return wholeColumn(number, times), err
}

// columnSearch looks for the column that takes the most of times.
type columnSearch struct {
	store *columnStore
	times []int64
	// enough is how many of them, in one run, end the search.
	enough int

	tried []uint32
	best  placement
	err   error
}

func (s *columnSearch) done() bool {
	return s.err != nil || s.best.runCount == 1 && s.best.count >= s.enough
}

func (s *columnSearch) try(numbers ...uint32) {
	for _, number := range numbers {
		if s.done() || int(number) >= s.store.count() || slices.Contains(s.tried, number) {
			continue
		}
		s.tried = append(s.tried, number)
		var p placement
		p, s.err = s.fit(number)
		if p.count > s.best.count || p.count == s.best.count && p.runCount < s.best.runCount {
			s.best = p
		}
	}
}

// tryStretch tries the first column that does not end before the timestamps start.
func (s *columnSearch) tryStretch(columns stretch) {
	end := columns.first + columns.count
	low, high := columns.first, end
	for low < high && !s.done() {
		middle := low + (high-low)/2
		c, err := s.store.describe(middle)
		switch {
		case err != nil:
			s.err = err
		case c.maxTime < s.times[0]:
			low = middle + 1
		default:
			high = middle
		}
	}
	if low < end {
		s.try(low)
	}
}

// fit returns an empty placement unless the column holds all of the timestamps,
// or is full and holds them up to its end. Anything less would cost every
// series like this one an extra chunk, where a new column is paid for once.
func (s *columnSearch) fit(number uint32) (placement, error) {
	c, err := s.store.describe(number)
	if err != nil {
		return placement{}, err
	}
	first, last := s.times[0], s.times[len(s.times)-1]
	if first < c.minTime || first > c.maxTime || last > c.maxTime && !c.full {
		return placement{}, nil
	}
	_, count := column(s.times).span(math.MinInt64, c.maxTime)
	times := s.times[:count]
	// The usual case needs no decoding, which no cache could spare a large fleet.
	if count == int(c.count) && s.store.digestOf(times) == c.digest {
		return wholeColumn(number, times), nil
	}
	if count >= int(c.count) {
		return placement{}, nil
	}
	col, err := s.store.load(number, c)
	if err != nil {
		return placement{}, err
	}
	p := partOfColumn(number, col, times)
	// A much slower series would get a chunk for every few samples.
	if isScattered := p.runCount == p.count && times[count-1] < c.maxTime; isScattered && count < len(s.times) {
		return placement{}, nil
	}
	return p, nil
}

// partOfColumn returns an empty placement unless times are a few runs of col.
func partOfColumn(number uint32, col column, times []int64) placement {
	p := placement{column: number, times: col, count: len(times)}
	for at := 0; len(times) > 0; p.runCount++ {
		skip, found := slices.BinarySearch(col[at:], times[0])
		if !found || p.runCount > 4+p.count/32 {
			return placement{}
		}
		at += skip
		if p.runCount == 0 {
			p.from = at
		}
		take := 0
		for rest := col[at:]; take < len(times) && take < len(rest) && rest[take] == times[take]; {
			take++
		}
		p.runs = wire.AppendCount(wire.AppendCount(p.runs, skip), take)
		times, at = times[take:], at+take
	}
	return p
}
