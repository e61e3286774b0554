package store

import (
	"errors"
	"fmt"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

// Samples leave memory by flush size. Series need bounds of their own: the head
// keeps them across flushes, and a merge holds the labels of all that it writes.

// minShortAge spaces the flushes that a shortage of memory for series asks for.
const minShortAge = 3 * time.Second

func (st *state) seriesBytes() (bytes int64) {
	for i, h := range st.heads {
		if bytes += h.TableBytes(); i == 0 || h.Index != st.heads[i-1].Index {
			bytes += h.Index.Size()
		}
	}
	return bytes
}

// checkSeriesRoom says why new series cannot be taken now.
func (s *Store) checkSeriesRoom() error {
	st, limit := s.current(), s.settings.Load().SeriesBytes
	if st == nil || limit == 0 || st.seriesBytes() < limit {
		return nil
	}
	if len(st.heads) == 1 { // or else the flush under way may be enough
		s.flushes.shortOfMemory.Store(true)
	}
	return fmt.Errorf("series take all %s of storage.series_memory, so new ones must wait for a flush: "+
		"if this lasts, raise it or the memory limit, or set limits.max_series", units.Bytes(limit))
}

// errTooManySeries ends a merge that outgrows storage.merge_memory. How many
// distinct series some blocks have is only known by merging them.
var errTooManySeries = errors.New("the blocks have too many distinct series for storage.merge_memory")
