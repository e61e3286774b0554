// Package units has quantities that print for people, also in templates.
package units

import "github.com/dustin/go-humanize"

// Bytes is a size that prints with a binary prefix.
type Bytes int64

func (b Bytes) String() string { return humanize.IBytes(uint64(max(b, 0))) }

// Count is a number that prints with commas between thousands.
type Count int64

func (c Count) String() string { return humanize.Comma(int64(c)) }
