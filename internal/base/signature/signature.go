// Package signature marks the samples that rules record. A signature stands in
// a sample's start timestamp, which a rule has no other use for, as a constant
// from half a million years ago. So it costs a few bytes a chunk, and stays with the sample
// through every merge and rebuild: what was sent can always be told from what was recorded.
//
// The store takes it off all that it is sent and all that it answers, but for the rules' own reads.
package signature

import (
	"context"

	"github.com/cespare/xxhash/v2"
)

// Signature names a rule.
type Signature int64

const (
	bits   = 48
	lowest = -1 << 54
)

// Of returns the signature of a rule, which is given by any text that is unique to it.
func Of(rule string) Signature { return Signature(lowest + int64(xxhash.Sum64String(rule)>>(64-bits))) }

// Is reports whether a start timestamp is a signature.
func Is(start int64) bool { return start < lowest+1<<bits && start >= lowest }

type shownKey struct{}

// Show returns a context whose queries see signatures.
func Show(ctx context.Context) context.Context { return context.WithValue(ctx, shownKey{}, true) }

// IsShown reports whether a context comes from Show.
func IsShown(ctx context.Context) bool { return ctx.Value(shownKey{}) != nil }
