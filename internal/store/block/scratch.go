package block

import (
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// Scratch is working memory that the Readers of one query or worker share, so
// that it does not grow with the number of blocks. They read one at a time.
// The zero value is ready.
type Scratch struct {
	mu        sync.Mutex // guards the fields below, and those of its Readers
	decoded   *decodedChunks
	windows   []window // of its forks
	plans     map[planKey]*summary.Plan
	planBytes int
}

// maxPlanBytes covers a year of a few targets, whose series come in turns.
const maxPlanBytes = 8 << 20

// Forks read many series side by side, each in pages of its own.
const sharedWindows, maxKeptWindow = 48, 8 * pageSize

type planKey struct {
	block   uint64
	frame   int64
	windows summary.Windows
	need    summary.Need
}

func (s *Scratch) chunks() *decodedChunks {
	if s.decoded == nil {
		s.decoded = getDecodedChunks()
	}
	return s.decoded
}

func (s *Scratch) plan(key planKey, load func() (*summary.Frame, error)) (*summary.Plan, error) {
	if plan := s.plans[key]; plan != nil {
		return plan, nil
	}
	frame, err := load()
	if err != nil {
		return nil, err
	}
	if s.plans == nil || s.planBytes > maxPlanBytes {
		s.plans, s.planBytes = map[planKey]*summary.Plan{}, 0
	}
	plan := summary.NewPlan(frame, key.windows, key.need)
	s.plans[key] = plan
	s.planBytes += plan.Size()
	return plan, nil
}

// Release gives back the memory. The Scratch stays usable.
func (s *Scratch) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.decoded != nil {
		s.decoded.release()
	}
	s.decoded, s.plans, s.planBytes = nil, nil, 0
	for i, w := range s.windows {
		s.windows[i] = window{}
		if cap(w.contents) <= maxKeptWindow {
			s.windows[i].contents = w.contents[:0]
		}
	}
}

// Use makes r work in s. Nothing else may be using r.
func (r *Reader) Use(s *Scratch) { r.scratch, r.mu = s, &s.mu }

// Fork returns a Reader of the same samples that works in s, and so beside r.
// It has no index, and needs no Close.
func (r *Reader) Fork(s *Scratch) *Reader {
	if s.windows == nil {
		s.windows = make([]window, sharedWindows)
	}
	file := &pageReader{name: r.block.name, file: r.file.file, fileSize: r.block.size, windows: s.windows}
	fork := &Reader{block: r.block, footer: r.footer, slow: r.slow, requestsSeen: r.requestsSeen, file: file}
	fork.Use(s)
	return fork
}
