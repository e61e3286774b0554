package cost

import (
	"math"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// A directory lies at the end of its record, so to read them all is to read most
// of a store. Beyond these bounds only some are read, chosen by their size, and
// each other series is taken to have grown like the last one read of its row.
// That moves bytes between the times of one block, and never between rows.
type reading struct {
	// diskBytes and diskSeries bound the reads of the newest blocks on disk, and again those of the older ones.
	diskBytes, diskSeries float64
	// Blocks in the bucket are fetched whole up to bucketBytes in all, and else have bucketReads directories read.
	bucketBytes, bucketReads float64
}

const (
	// directoryBytes is the most that the read of one directory takes from a disk.
	directoryBytes = 8 << 10
	// maxFetched is the largest block that is fetched whole.
	maxFetched = 8 << 20
)

// shares returns, for some blocks, the share of their series whose directories may be read.
func (r reading) shares(blocks []manifest.Block, w *window) map[manifest.FileID]float64 {
	var recent, older, inBucket []*manifest.Block
	for i := range blocks {
		switch b := &blocks[i]; {
		case !w.reach().Overlaps(b.Span()) || len(w.slots.over(b.Span())) == 1:
		case b.Evicted:
			inBucket = append(inBucket, b)
		case w.recent.Overlaps(b.Span()):
			recent = append(recent, b)
		default:
			older = append(older, b)
		}
	}
	shares := map[manifest.FileID]float64{}
	for _, class := range [][]*manifest.Block{recent, older} {
		var bytes, series float64
		for _, b := range class {
			bytes, series = bytes+float64(min(b.Size, b.Series*directoryBytes)), series+float64(b.Series)
		}
		for _, b := range class {
			shares[b.ID] = min(1, r.diskBytes/bytes, r.diskSeries/series)
		}
	}
	var bytes float64
	for _, b := range inBucket {
		bytes += float64(b.Size)
	}
	for _, b := range inBucket {
		shares[b.ID] = 1
		if bytes > r.bucketBytes || b.Size > maxFetched {
			shares[b.ID] = min(r.bucketReads*float64(b.Size)/bytes/float64(b.Series), 0.5)
		}
	}
	return shares
}

// sampler picks the series of a block whose directories are read.
type sampler struct {
	all bool
	// One is read for each stride of bytes. The others that a caller wants are read while spare lasts.
	stride, passed float64
	spare          int
}

var noReads = sampler{stride: math.Inf(1)}

func newSampler(b *manifest.Block, share float64) sampler {
	reads := max(share*float64(b.Series), 0.1)
	s := sampler{all: share == 1, stride: float64(b.Size) / reads}
	if !b.Evicted {
		s.spare = int(reads)
	}
	s.passed = s.stride / 2
	return s
}

func (s *sampler) picks(bytes float64, wanted bool) bool {
	s.passed += bytes
	switch {
	case s.all:
	case s.passed >= s.stride:
		s.passed = 0
	case wanted && s.spare > 0:
		s.spare--
	default:
		return false
	}
	return true
}
