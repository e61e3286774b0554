package overlay

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
)

// IsSigned reports whether a rule has recorded any of the samples.
func IsSigned(batch *chunk.Samples) bool { return slices.ContainsFunc(batch.Starts, signature.Is) }

// Unsign returns the samples without the signatures of rules.
func Unsign(batch *chunk.Samples) *chunk.Samples {
	plain := *batch
	plain.Starts = nil
	for i, start := range batch.Starts {
		if start != 0 && !signature.Is(start) {
			if plain.Starts == nil {
				plain.Starts = make([]int64, batch.Len())
			}
			plain.Starts[i] = start
		}
	}
	return &plain
}

// Unsigned returns a source of the same samples without the signatures of rules.
func Unsigned(samples chunk.Source) chunk.Source { return unsignedSource{samples} }

type unsignedSource struct{ all chunk.Source }

func (s unsignedSource) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	batch, err := s.all.Next(buf)
	if batch != nil && IsSigned(batch) {
		batch = Unsign(batch)
	}
	return batch, err
}
