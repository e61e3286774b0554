package store

import (
	"context"
	"sync"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// afterDelete tells the write path of a delete that has taken effect. Series
// that lost all their samples leave the active ones at once. It needs the flusher's turn.
func (f *flusher) afterDelete(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) {
	f.limit.deletes.add(matchers)
	h := f.catalog.Current().NewestHead()
	ids, err := h.Index.Select(ctx, matchers...)
	if err == nil && f.limit.activity.markDeleted(h, ids, mint, maxt) {
		err = f.flush(ctx) // only a new head can have a new index
	}
	if err != nil {
		f.dir.Warn("The deleted series count as active until a later flush", err)
	}
}

// loggedDeletes is how many deletes a deleteLog can tell apart.
const loggedDeletes = 16

// deleteLog lets those who remember what the store has find out what it has lost since.
type deleteLog struct {
	mu     sync.RWMutex // guards these
	count  uint32
	latest [loggedDeletes][]*labels.Matcher
}

func (d *deleteLog) add(matchers []*labels.Matcher) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.latest[d.count%loggedDeletes] = matchers
	d.count++
}

func (d *deleteLog) len() uint32 {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.count
}

// concerns reports whether any delete but the first few may have concerned a series.
func (d *deleteLog) concerns(key []byte, first uint32) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.count-first > loggedDeletes {
		return true
	}
	for i := first; i != d.count; i++ {
		if serieskey.Matches(key, d.latest[i%loggedDeletes]) {
			return true
		}
	}
	return false
}
