package block

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// Series come in label order, so between two series of one target lie those of
// all other targets. Hints name the columns worth trying for a chunk; contents
// decide. Most chunks need none: their column follows the previous chunk's.
//
//	jumps    for a chunk that an earlier series had too    grow with series
//	targets  for any part of a target's timestamps         grow with targets
//	anchors  for any part of a recent column               bounded
type columnHints struct {
	// jumps maps the hash of a chunk's timestamps to the column where they
	// went, if that did not follow the previous chunk's.
	jumps   map[uint64]uint32
	targets map[uint64]targetColumns
	// anchors maps some timestamps to the last columns that have them. When it
	// is full it becomes oldAnchors.
	anchors, oldAnchors map[int64]anchored
	maxAnchors          int
}

// What an entry takes in a map that has just doubled.
const (
	jumpBytes   = 40
	targetBytes = 130
)

func newColumnHints(maxAnchors int) *columnHints {
	return &columnHints{jumps: map[uint64]uint32{}, targets: map[uint64]targetColumns{}, anchors: map[int64]anchored{}, maxAnchors: maxAnchors}
}

// memory leaves out the anchors, which do not grow with the block.
func (h *columnHints) memory() int64 {
	return int64(len(h.jumps))*jumpBytes + int64(len(h.targets))*targetBytes
}

var targetSeed = maphash.MakeSeed()

func targetOf(ls labels.Labels) uint64 {
	return maphash.Comparable(targetSeed, [2]string{ls.Get(model.JobLabel), ls.Get(model.InstanceLabel)})
}

// stretch is columns with consecutive numbers that a series used one after
// another, and which so rise in time.
type stretch struct{ first, count uint32 }

// targetColumns is the longest stretches of a target's series, and the newest.
type targetColumns [6]stretch

// use notes that a series used a column. follows says that its previous chunk
// was in the column before.
func (t *targetColumns) use(number uint32, follows bool) {
	if slices.ContainsFunc(t[:], func(s stretch) bool { return number-s.first < s.count }) {
		return
	}
	ending := slices.IndexFunc(t[:], func(s stretch) bool { return s.count > 0 && s.first+s.count == number })
	if follows && ending >= 0 {
		t[ending].count++
		return
	}
	shortest := slices.MinFunc(t[:], func(a, b stretch) int { return cmp.Compare(a.count, b.count) })
	t[slices.Index(t[:], shortest)] = stretch{number, 1}
}

// anchored holds column numbers plus one, newest first.
type anchored [3]uint32

// isAnchor picks one timestamp in 32 by its value, so that series which start
// at different times still pick the same ones.
func isAnchor(t int64) bool { return uint64(t)*0x9e3779b97f4a7c15>>59 == 0 }

func (h *columnHints) addAnchors(number uint32, times []int64) {
	if len(h.anchors) >= h.maxAnchors {
		h.anchors, h.oldAnchors = h.oldAnchors, h.anchors
		if h.anchors == nil {
			h.anchors = map[int64]anchored{}
		}
		clear(h.anchors)
	}
	for i, t := range times {
		if i == 0 || i == len(times)-1 || isAnchor(t) {
			old := h.anchors[t]
			h.anchors[t] = anchored{number + 1, old[0], old[1]}
		}
	}
}

// anchoredAt appends the columns that are known to have a timestamp.
func (h *columnHints) anchoredAt(dst []uint32, t int64) []uint32 {
	numbers, found := h.anchors[t]
	if !found {
		numbers = h.oldAnchors[t]
	}
	for _, n := range numbers {
		if n > 0 {
			dst = append(dst, n-1)
		}
	}
	return dst
}

// nearAnchors appends the columns that have the ends or the first anchors of times.
func (h *columnHints) nearAnchors(dst []uint32, times []int64) []uint32 {
	dst = h.anchoredAt(dst, times[0])
	dst = h.anchoredAt(dst, times[len(times)-1])
	for i, left := 0, 4; left > 0 && i < len(times); i++ {
		if isAnchor(times[i]) {
			dst = h.anchoredAt(dst, times[i])
			left--
		}
	}
	return dst
}
