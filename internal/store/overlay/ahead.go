package overlay

import (
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/fault"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// MaxAbreast bounds the requests that one query has under way. They wait far more than they work.
const MaxAbreast = 96

// fetchAhead runs fetch side by side for the parts that are in a bucket, so that
// a series over many blocks waits for as many round trips as one over one.
func fetchAhead(parts []Part, fetch func(*Part)) {
	var slow []*Part
	for i := range parts {
		if p := &parts[i]; p.block != nil && p.block.IsSlow() {
			slow = append(slow, p)
		}
	}
	if len(slow) < 2 {
		return
	}
	var group errgroup.Group
	group.SetLimit(MaxAbreast)
	for _, p := range slow {
		if p.block.WantsFetching() {
			group.Go(func() error { return fault.Contain(func() error { fetch(p); return nil }) })
		}
	}
	_ = group.Wait() // the read itself meets the same fault
}

func (p *Part) fetchChunks() { p.block.Fetch(p.entry, p.mint, p.maxt, p.windows) }

// Open reads the index as far as the first series, so that several inputs can wait for their files side by side.
func (in *Input) Open() {
	in.hasFirst = in.next()
	in.opened = true
}

// fetchSummaries is fetchAhead for the parts that may be answered from their summaries.
func (s *Scan) fetchSummaries() {
	fetchAhead(s.parts, func(p *Part) {
		var scratch block.Scratch
		defer scratch.Release()
		if useful, err := p.block.Fork(&scratch).ReadSummary(p.entry, s.windows, s.need, new(summary.Record)); !useful && err == nil {
			p.fetchChunks()
		}
	})
}
