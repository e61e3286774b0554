// Package units prints quantities for people.
package units

import (
	"fmt"
	"strconv"
)

// Bytes is a size that prints with a binary prefix.
type Bytes int64

func (b Bytes) String() string {
	if b < 1024 {
		return fmt.Sprintf("%d B", int64(b))
	}
	size, prefixes := float64(b)/1024, "KMGTPE"
	for size >= 1024 {
		size, prefixes = size/1024, prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, prefixes[0])
}

// Count is a number, not negative, that prints with commas between thousands.
type Count int64

func (c Count) String() string {
	digits := strconv.FormatInt(int64(c), 10)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}
