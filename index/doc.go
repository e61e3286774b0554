// Package index finds series by their labels, with the meaning that Prometheus
// gives to matchers: a label that a series lacks has the empty value.
//
// [Memory] is the index of a store's newest data. [Writer] and [Reader] are the
// immutable form on disk:
//
//	| symbol pages | group pages | row pages | contents | length of contents |
//
// A symbol is a label pair; symbols are numbered in sorted order. A row is a
// series, and rows are in label order. Three ideas keep the form small:
//
//   - Series with the same lifetime and timestamps come from one target or
//     container. They form a group, which stores that lifetime and the labels
//     common to all of them once. A row holds only the rest.
//   - A symbol lists the row pages that it occurs in, not the rows. A look-up
//     intersects those lists and then filters the few pages left.
//   - Every page is compressed on its own, so a look-up unpacks only the table
//     of contents and the pages that it touches.
//
// The form has no checksums of its own: the file that holds it supplies them.
// docs/formats/index.md specifies it.
package index

import "errors"

// ErrCorrupt reports bytes that no [Writer] produces.
var ErrCorrupt = errors.New("label index is truncated or corrupt")

// Entry is what the index on disk stores for a series.
type Entry struct {
	// MinTime and MaxTime are the timestamps of its first and last sample.
	MinTime, MaxTime int64
	// Column numbers the timestamps that it starts with.
	Column uint32
	// Size is the length of its data, and Offset the sum of the sizes of all
	// series before it. A Writer ignores Offset.
	Offset, Size int64
}
