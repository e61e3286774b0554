package web

import (
	"context"
	"sync"
	"time"
)

const (
	rateStep  = 5 * time.Second
	rateSteps = 12
)

// ingestRate remembers the count of stored samples over the last minute.
type ingestRate struct {
	mu       sync.Mutex
	readings []reading
}

type reading struct {
	at      time.Time
	samples int64
}

// Watch keeps the status page's ingest rate up to date until ctx ends.
func (h *Handler) Watch(ctx context.Context) {
	for {
		var samples int64
		if db := h.current.Load().store; db != nil {
			samples = db.Stats().Appended
		}
		h.pages.rate.mu.Lock()
		h.pages.rate.readings = append(h.pages.rate.readings[max(len(h.pages.rate.readings)-rateSteps, 0):], reading{time.Now(), samples})
		h.pages.rate.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-time.After(rateStep):
		}
	}
}

// perSecond returns the rate up to now, when the count is samples.
func (r *ingestRate) perSecond(samples int64, since time.Time) float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	oldest := reading{at: since}
	if len(r.readings) > 0 {
		oldest = r.readings[0]
	}
	return float64(samples-oldest.samples) / max(time.Since(oldest.at).Seconds(), 1)
}
