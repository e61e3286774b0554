package block

import (
	"bufio"
	"math"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	// columnSamples is the length of a full column, and so of a full chunk.
	// Longer ones compress a little better and make narrow queries decode more.
	columnSamples = 2048
	// lookahead lets the last column of a series take in a short remainder.
	lookahead = columnSamples * 3 / 2

	maxAnchors         = 1 << 18
	decodedColumnBytes = 32 << 20
)

// columnWriter finds a column that already has a series' timestamps, by
// content, or adds one. Columns wait in a file until the records are done.
type columnWriter struct {
	spill    vfs.File
	buffered *bufio.Writer
	size     int64
	infos    []columnInfo
	decoded  *lru.Cache
	// anchors maps some timestamps to the last columns that have them. When it
	// is full it becomes oldAnchors, which bounds the memory.
	anchors, oldAnchors map[int64]anchored
	lastUsed            uint32
}

// anchored holds column numbers plus one, newest first.
type anchored [3]uint32

// placement puts the first count samples of a series into a column.
type placement struct {
	column   uint32
	times    column
	from     int // the row of the first sample
	count    int
	runs     []byte // as column.pick takes them
	runCount int
}

func newColumnWriter(spill vfs.File) *columnWriter {
	return &columnWriter{spill: spill, buffered: bufio.NewWriter(spill), decoded: lru.New(decodedColumnBytes), anchors: map[int64]anchored{}}
}

// isAnchor picks one timestamp in 32 by its value, so that series which start
// at different times still pick the same ones.
func isAnchor(t int64) bool { return uint64(t)*0x9e3779b97f4a7c15>>59 == 0 }

// fingerprint tells apart columns that have many timestamps in common.
func fingerprint(times []int64) (sum int64) {
	for _, t := range times[:min(len(times), columnSamples)] {
		sum = sum*1099511628211 + t
	}
	return ^sum
}

// place returns where the first of times go. likely is the first column to try.
// final says that no more timestamps follow.
func (w *columnWriter) place(times []int64, likely uint32, final bool) (placement, error) {
	var best placement
	var tried []uint32
	var err error
	// try reports whether the search is over.
	try := func(number uint32) bool {
		if int(number) >= len(w.infos) || slices.Contains(tried, number) {
			return false
		}
		tried = append(tried, number)
		var p placement
		if p, err = w.fit(times, number); p.count > best.count || p.count == best.count && p.runCount < best.runCount {
			best = p
		}
		return err != nil || best.runCount == 1 && best.count >= min(len(times), columnSamples)
	}
	tryAnchor := func(t int64) bool {
		numbers, found := w.anchors[t]
		if !found {
			numbers = w.oldAnchors[t]
		}
		return slices.ContainsFunc(numbers[:], func(n uint32) bool { return n > 0 && try(n-1) })
	}
	done := try(likely) || try(w.lastUsed) || tryAnchor(fingerprint(times)) || tryAnchor(times[0]) || tryAnchor(times[len(times)-1])
	for i, left := 0, 4; !done && left > 0 && i < len(times); i++ {
		if isAnchor(times[i]) {
			done, left = tryAnchor(times[i]), left-1
		}
	}
	if err == nil && best.count == 0 {
		if !final {
			times = times[:min(len(times), columnSamples)]
		}
		best, err = w.add(times)
	}
	w.lastUsed = best.column
	return best, err
}

// fit returns an empty placement unless the column holds all of times, or is
// full and holds them up to its end. Anything less would cost every series
// like this one an extra chunk, where a new column is paid for once.
func (w *columnWriter) fit(times []int64, number uint32) (placement, error) {
	info := &w.infos[number]
	last := times[len(times)-1]
	if times[0] < info.minTime || times[0] > info.maxTime || last > info.maxTime && info.count < columnSamples {
		return placement{}, nil
	}
	col, err := w.load(number)
	if err != nil {
		return placement{}, err
	}
	_, count := column(times).span(math.MinInt64, info.maxTime)
	p := placement{column: number, times: col, count: count}
	for times, at := times[:count], 0; len(times) > 0; p.runCount++ {
		skip, found := slices.BinarySearch(col[at:], times[0])
		if !found || p.runCount > 4+count/32 {
			return placement{}, nil
		}
		if at += skip; p.runCount == 0 {
			p.from = at
		}
		take := 0
		for rest := col[at:]; take < len(times) && take < len(rest) && rest[take] == times[take]; {
			take++
		}
		p.runs = wire.AppendCount(wire.AppendCount(p.runs, skip), take)
		times, at = times[take:], at+take
	}
	return p, nil
}

func (w *columnWriter) load(number uint32) (column, error) {
	return lru.Load(w.decoded, lru.Key{Item: int64(number)}, func() (column, error) {
		if err := w.buffered.Flush(); err != nil {
			return nil, err
		}
		info := &w.infos[number]
		stored := make([]byte, info.size)
		if n, err := w.spill.ReadAt(stored, info.offset); n < len(stored) {
			return nil, err
		}
		return info.decode(stored)
	})
}

func (w *columnWriter) add(times []int64) (placement, error) {
	number, stored, col := uint32(len(w.infos)), encodeColumn(times), column(slices.Clone(times))
	w.infos = append(w.infos, columnInfo{times[0], times[len(times)-1], w.size, int32(len(times)), int32(len(stored))})
	w.size += int64(len(stored))
	w.decoded.Put(lru.Key{Item: int64(number)}, col)
	if len(w.anchors) >= maxAnchors {
		w.anchors, w.oldAnchors = map[int64]anchored{}, w.anchors
	}
	anchor := func(t int64) {
		old := w.anchors[t]
		w.anchors[t] = anchored{number + 1, old[0], old[1]}
	}
	anchor(fingerprint(times))
	for i, t := range times {
		if i == 0 || i == len(times)-1 || isAnchor(t) {
			anchor(t)
		}
	}
	_, err := w.buffered.Write(stored)
	return placement{column: number, times: col, count: len(times), runs: wire.AppendCount([]byte{0}, len(times)), runCount: 1}, err
}
