package block

import "github.com/dexor-adapter/dexor-adapter/internal/store/summary"

// Workspace is the memory of Writers that take turns series by series, as those of
// a split do. Apart from their indexes, they need about as much together as one does alone.
type Workspace struct {
	// writers is how many there may be. Each gets its share of the bounds on tables of its own.
	writers, created int
	pool             *basePool

	// These hold the series being written.
	record       recordWriter
	coarse, fine summary.Builder
}

// NewWorkspace returns one for at most so many Writers.
func NewWorkspace(writers int) *Workspace {
	return &Workspace{writers: writers, pool: newBasePool(), fine: summary.Builder{Fine: true}}
}

func (s *Workspace) columnBounds() columnBounds {
	b := defaultColumnBounds
	b.anchors, b.pageBytes, b.decodedBytes = b.anchors/s.writers, b.pageBytes/s.writers, b.decodedBytes/s.writers
	return b
}
