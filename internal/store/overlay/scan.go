package overlay

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// Scanner is one goroutine's access to the blocks of a query. The zero value is ready.
type Scanner struct {
	scratch block.Scratch
	forks   map[*block.Reader]*block.Reader
}

func (s *Scanner) fork(r *block.Reader) *block.Reader {
	fork := s.forks[r]
	if fork == nil {
		if s.forks == nil {
			s.forks = map[*block.Reader]*block.Reader{}
		}
		fork = r.Fork(&s.scratch)
		s.forks[r] = fork
	}
	return fork
}

// Release lets go of the query. The Scanner can then serve another.
func (s *Scanner) Release() {
	s.scratch.Release()
	clear(s.forks)
}

// Batch is the next samples of a Scan.
type Batch struct {
	summary.Thinned
	// IsNative says that the values are the sums of native histograms.
	IsNative bool
	// Native has those histograms, if they come from chunks.
	Native *chunk.Samples
}

// Scan yields what some windows take of a series, in time order. It reads
// summaries where they tell the whole truth, and samples elsewhere: where parts
// overlap, where samples are hidden, and where a summary has no answer.
type Scan struct {
	parts   []Part
	windows summary.Windows
	need    summary.Need
	// The time from next to end has been neither yielded nor opened.
	next, end int64

	// candidates are the parts whose summaries are still to be tried, in time order.
	candidates []*Part
	// record is the current one's, and clean the times at which it may be used.
	record summary.Record
	clean  timespan.Set

	// What raw has comes before thinned.
	raw          chunk.Source
	thinned      Batch
	thinnedIsDue bool

	buf     chunk.Samples
	samples Batch
	sums    []float64
	clipped []Part
}

// Reset starts on a series, whose parts must cover the windows' span.
func (s *Scan) Reset(scanner *Scanner, parts []Part, windows summary.Windows, need summary.Need) {
	s.windows, s.need, s.raw, s.thinnedIsDue = windows, need, nil, false
	s.next, s.end = windows.Span()
	s.parts, s.candidates, s.clean = append(s.parts[:0], parts...), s.candidates[:0], s.clean[:0]
	// A late sample among aged ones can move its neighbours, so all of them are read.
	suited, readAll := windows.Suit(need) || windows.SuitFine(need), agedAmongOthers(parts) != nil
	for i := range s.parts {
		p := &s.parts[i]
		if p.block == nil || !windows.Meet(p.mint, p.maxt) {
			continue
		}
		p.block = scanner.fork(p.block)
		if readAll {
			continue
		}
		p.windows = &s.windows
		if suited {
			s.candidates = append(s.candidates, p)
		}
	}
	slices.SortFunc(s.candidates, func(a, b *Part) int { return cmp.Compare(a.mint, b.mint) })
	if len(s.candidates) > 0 {
		s.fetchSummaries()
	}
}

// Release lets go of the series, and keeps the buffers for the next.
func (s *Scan) Release() {
	s.thinned.Histograms = nil
	s.record.Release()
	*s = Scan{record: s.record, buf: chunk.Samples{Times: s.buf.Times, Starts: s.buf.Starts, Floats: s.buf.Floats}, thinned: s.thinned}
}

// Next returns one or more samples, valid until the next call, or nil at the end.
func (s *Scan) Next() (*Batch, error) {
	for {
		if s.raw != nil {
			samples, err := s.raw.Next(&s.buf)
			if err != nil {
				return nil, err
			}
			if samples != nil {
				return s.batchOf(samples), nil
			}
			s.raw = nil
		}
		if s.thinnedIsDue {
			s.thinnedIsDue = false
			return &s.thinned, nil
		}
		if s.next > s.end {
			return nil, nil
		}
		covered, found, err := s.nextRun()
		if err != nil {
			return nil, err
		}
		if !found {
			covered = timespan.Span{Min: s.end + 1, Max: s.end}
		}
		s.openRaw(s.next, min(covered.Min-1, s.end))
		s.next, s.thinnedIsDue = max(s.next, covered.Max+1), found
	}
}

func (s *Scan) batchOf(samples *chunk.Samples) *Batch {
	s.samples.Times, s.samples.Values, s.samples.IsNative = samples.Times, samples.Floats, samples.Type != chunkenc.ValFloat
	s.samples.Native = nil
	if s.samples.IsNative {
		s.sums, s.samples.Native = s.sums[:0], samples
		for _, h := range samples.Histograms {
			s.sums = append(s.sums, h.Sum)
		}
		for _, h := range samples.FloatHistograms {
			s.sums = append(s.sums, h.Sum)
		}
		s.samples.Values = s.sums
	}
	return &s.samples
}

func (s *Scan) openRaw(mint, maxt int64) {
	s.clipped = s.clipped[:0]
	for _, p := range s.parts {
		p.mint, p.maxt = max(p.mint, mint), min(p.maxt, maxt)
		if p.mint <= p.maxt && s.windows.Meet(p.mint, p.maxt) {
			s.clipped = append(s.clipped, p)
		}
	}
	if len(s.clipped) > 0 {
		s.raw = Samples(s.clipped)
	}
}

// nextRun puts the next summarised stretch into s.thinned.
func (s *Scan) nextRun() (covered timespan.Span, found bool, _ error) {
	for len(s.clean) > 0 || len(s.candidates) > 0 {
		if len(s.clean) == 0 {
			if err := s.openSummary(); err != nil {
				return covered, false, err
			}
			continue
		}
		covered, found = s.record.Run(s.clean[0], &s.thinned.Thinned)
		if !found {
			s.clean = s.clean[1:]
			continue
		}
		s.clean[0].Min, s.thinned.IsNative = covered.Max+1, s.record.HasHistograms()
		// Only a run that lies before all windows can be behind.
		if covered.Max >= s.next {
			return covered, true, nil
		}
	}
	return covered, false, nil
}

func (s *Scan) openSummary() error {
	p := s.candidates[0]
	s.candidates = s.candidates[1:]
	useful, err := p.block.ReadSummary(p.entry, s.windows, s.need, &s.record)
	if useful && err == nil {
		s.clean, err = s.cleanSpans(p)
	}
	return err
}

// cleanSpans returns the times still to come at which the series is just what p's block
// has. Outside the windows' span that does not matter, as no answer depends on it.
func (s *Scan) cleanSpans(p *Part) (timespan.Set, error) {
	mint, maxt := s.windows.Span()
	whole := timespan.Span{Min: p.entry.MinTime, Max: p.entry.MaxTime}
	if from := max(p.mint, s.next); from > mint {
		whole.Min = from
	}
	if p.maxt < maxt {
		whole.Max = p.maxt
	}
	clean := timespan.SetOf(whole).Without(p.hidden...)
	for i := range s.parts {
		if other := &s.parts[i]; other != p && whole.Overlaps(other.Times()) {
			taken, err := s.occupied(*other, whole)
			if err != nil {
				return nil, err
			}
			clean = clean.Without(taken...)
		}
	}
	return clean, nil
}

// occupied returns times that have all of a part's samples within a span. A few
// late samples may lie months apart, and must not cost the summaries between them.
func (s *Scan) occupied(p Part, within timespan.Span) (spans []timespan.Span, _ error) {
	const (
		// A shorter gap is not worth going back to a summary for.
		minGap = 2 * summary.Interval
		// It gives up on a part that has more than a sample in so much time, and so many besides.
		sparse, spare = summary.FineInterval, 2000
	)
	p.mint, p.maxt, p.windows = max(p.mint, within.Min), min(p.maxt, within.Max), nil
	source := p.Samples()
	for left := (p.maxt-p.mint)/sparse + spare; left > 0; {
		batch, err := source.Next(&s.buf)
		if batch == nil || err != nil {
			return spans, err
		}
		for _, t := range batch.Times {
			if last := len(spans) - 1; last >= 0 && t-spans[last].Max < minGap {
				spans[last].Max = t
			} else {
				spans = append(spans, timespan.At(t))
			}
		}
		left -= int64(batch.Len())
	}
	spans[len(spans)-1].Max = p.maxt
	return spans, nil
}
