package web

import (
	"sync"
	"time"
)

const (
	rateStep  = 5 * time.Second
	rateSteps = 12
)

// ingestRate remembers the count of stored samples over the last minute.
type ingestRate struct {
	mu       sync.Mutex // guards readings
	readings []reading
}

type reading struct {
	at      time.Time
	samples int64
}

func (r *ingestRate) note(samples int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := r.readings[max(len(r.readings)-rateSteps, 0):]
	r.readings = append(kept, reading{time.Now(), samples})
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
