package admission

import (
	"context"
	"errors"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
)

// rememberedFences is how many a request may outlast and still be told apart from.
const rememberedFences = 16

var errFenced = errors.New("a gap near these samples has just been filled from a peer, so they must be sent again to keep one copy of the HA pair")

// fences keep a pair's live writes and the filling of a gap apart. Each judges
// by what the store has, so side by side both could store their replica's samples.
type fences struct {
	mu sync.Mutex // guards these
	// Fences are numbered from zero. At most the last has begun and not ended.
	begun, ended uint64
	times        [rememberedFences]timespan.Span
	lifted       chan struct{}
	commits      map[chan struct{}]timespan.Span
}

func (f *fences) count() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.ended
}

// pass lets a request commit that was judged after since fences had ended, unless a later one concerns its times.
func (f *fences) pass(since uint64, times timespan.Span) (done func(), lifted <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for n := since; n < f.begun && !times.IsEmpty(); n++ {
		if f.begun-n > rememberedFences || f.times[n%rememberedFences].Overlaps(times) {
			return nil, f.lifted
		}
	}
	if f.commits == nil {
		f.commits = map[chan struct{}]timespan.Span{}
	}
	committed := make(chan struct{})
	f.commits[committed] = times
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.commits, committed)
		close(committed)
	}, nil
}

// raise returns the commits to wait for.
func (f *fences) raise(times timespan.Span) (inProgress []chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.times[f.begun%rememberedFences], f.lifted = times, make(chan struct{})
	f.begun++
	for committed, own := range f.commits {
		if own.Overlaps(times) {
			inProgress = append(inProgress, committed)
		}
	}
	return inProgress
}

func (f *fences) lift() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ended++
	close(f.lifted)
}

// Fence runs fill while no pair can write in some time. fill adds the series that it writes to filled.
func (a *Admission) Fence(ctx context.Context, times timespan.Span, fill func(filled *ha.Backfilled) error) error {
	select {
	case a.replicaTurn <- struct{}{}:
		defer func() { <-a.replicaTurn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	inProgress := a.fences.raise(times)
	defer a.fences.lift()
	for _, committed := range inProgress {
		select {
		case <-committed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	var filled ha.Backfilled
	defer a.pairs.Forget(&filled)
	return fill(&filled)
}

// commitPair is the Commit of a request that the rule for pairs has judged.
func (a *appender) commitPair() error {
	done, lifted := a.gate.fences.pass(a.fencesBefore, a.times)
	if done != nil {
		defer done()
		return a.Target.Commit()
	}
	err := errors.Join(errFenced, a.Rollback())
	select {
	case <-lifted: // so that the sender's next try passes
	case <-a.ctx.Done():
	}
	return err
}
