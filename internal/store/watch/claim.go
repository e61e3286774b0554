package watch

import (
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// Claim lets a writer read some time of a selector, and then write there
// only if nobody else has meanwhile.
type Claim struct {
	watch    *Watch
	selector int
	times    timespan.Span
	broken   bool // guarded by the Watch
}

// Claim begins one, which the caller must release.
func (w *Watch) Claim(selector int, times timespan.Span) *Claim {
	c := &Claim{watch: w, selector: selector, times: times}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.claims[c] = true
	return c
}

// Holds reports whether no sample has been sent into it, and no import has begun there.
func (c *Claim) Holds() bool {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	return !c.broken
}

// Release ends it.
func (c *Claim) Release() {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	delete(c.watch.claims, c)
}

func (w *Watch) breakClaims(sent *class, t int64) {
	if len(sent.selectors) == 0 {
		return
	}
	for c := range w.claims {
		c.broken = c.broken || c.times.Holds(t) && slices.Contains(sent.selectors, c.selector)
	}
}
