package block

import (
	"io"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// Scratch is working memory that the Readers of one query or worker share, so
// that it does not grow with the number of blocks. They read one at a time.
// The zero value is ready.
type Scratch struct {
	mu        sync.Mutex // guards the fields below, and those of its Readers
	decoded   *decodedChunks
	plans     map[planKey]*summary.Plan
	planBytes int
}

// maxPlanBytes covers a year of a few targets, whose series come in turns.
const maxPlanBytes = 8 << 20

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
}

// Use makes r work in s. It must be called before r is first used.
func (r *Reader) Use(s *Scratch) { r.scratch, r.mu = s, &s.mu }

// Fork returns a Reader of the same samples that works in s, and so beside r.
// It has no index, and needs no Close.
func (r *Reader) Fork(s *Scratch) *Reader {
	file := r.file.file
	if r.slow {
		file = lockedFile{r.mu, file}
	}
	fork := &Reader{block: r.block, footer: r.footer, slow: r.slow, file: newPageReader(r.block.name, file, r.block.size)}
	fork.Use(s)
	return fork
}

// lockedFile shares a slow file, which serves one caller at a time.
type lockedFile struct {
	mu   *sync.Mutex
	file io.ReaderAt
}

func (f lockedFile) ReadAt(dst []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.file.ReadAt(dst, offset)
}

func (f lockedFile) Prefetch(from, to int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.file.(Prefetcher).Prefetch(from, to)
}
