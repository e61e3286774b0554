package head

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

// written is a sample without its time. A histogram is known by its sum.
type written struct {
	typ     chunkenc.ValueType
	start   int64
	pattern uint64
}

// modelled is a Head and what it should hold.
type modelled struct {
	*Head
	want map[uint32]map[int64]written
}

func newModelled(series int) *modelled {
	m := &modelled{New(index.NewMemory()), map[uint32]map[int64]written{}}
	for i := range series {
		m.Index.Add(index.AppendKey(nil, labels.FromStrings("n", fmt.Sprint(i))))
	}
	return m
}

// habit is the way in which a series is written. Each figure is one in how many samples.
type habit struct{ late, changed, started, retyped int }

var habits = []habit{
	{1e9, 1e9, 1e9, 1e9}, {1e9, 1, 1e9, 1e9}, {700, 3, 500, 1e9}, {1, 1, 1, 1e9}, {1e9, 1, 50, 200}, {5, 2, 50, 40},
}

// write adds n samples, after those of earlier rounds, to series that are far enough apart to leave pages empty.
func (m *modelled) write(t *testing.T, rng *rand.Rand, round, n int) {
	t.Helper()
	var b Batch
	b.Reset(m.Index)
	for i, h := range habits {
		id := uint32(i * i * 40)
		if m.want[id] == nil {
			m.want[id] = map[int64]written{}
		}
		next := written{typ: chunkenc.ValFloat}
		for step := round * n; step < (round+1)*n; step++ {
			at := int64(step) * 1000
			if rng.IntN(h.late) == 0 {
				at = int64(rng.IntN(step+50)-25) * 1000
			}
			if rng.IntN(h.changed) == 0 {
				next.pattern = math.Float64bits(float64(rng.IntN(10_000)) / float64(1+rng.IntN(10)))
			}
			if rng.IntN(h.started) == 0 {
				next.start = at * int64(rng.IntN(2))
			}
			if rng.IntN(h.retyped) == 0 {
				next.typ = chunkenc.ValueType(1 + rng.IntN(3))
			}
			require.NoError(t, addTo(&b, id, at, next))
			m.want[id][at] = next
		}
	}
	m.Apply(&b)
}

func addTo(b *Batch, id uint32, at int64, w written) error {
	switch v := math.Float64frombits(w.pattern); w.typ {
	case chunkenc.ValHistogram:
		h := tsdbutil.GenerateTestHistogram(1)
		h.Sum = v
		return b.AddHistogram(id, w.start, at, h, nil)
	case chunkenc.ValFloatHistogram:
		h := tsdbutil.GenerateTestFloatHistogram(1)
		h.Sum = v
		return b.AddHistogram(id, w.start, at, nil, h)
	default:
		b.AddFloat(id, w.start, at, v)
		return nil
	}
}

func readSeries(t *testing.T, src chunk.Source) map[int64]written {
	t.Helper()
	got, it := map[int64]written{}, chunk.NewIterator(src, nil)
	var times []int64
	for typ := it.Next(); typ != chunkenc.ValNone; typ = it.Next() {
		_, v := it.At()
		if typ != chunkenc.ValFloat {
			_, h := it.AtFloatHistogram(nil)
			v = h.Sum
		}
		got[it.AtT()] = written{typ, it.AtST(), math.Float64bits(v)}
		times = append(times, it.AtT())
	}
	require.NoError(t, it.Err())
	require.True(t, slices.IsSorted(times) && len(times) == len(got), "times must rise")
	return got
}

func (m *modelled) check(t *testing.T, rng *rand.Rand) {
	t.Helper()
	ids, err := m.Select(t.Context(), math.MinInt64, math.MaxInt64, nil)
	require.NoError(t, err)
	require.Equal(t, slices.Sorted(maps.Keys(m.want)), ids)
	for _, id := range ids {
		times := slices.Sorted(maps.Keys(m.want[id]))
		first, last, _ := m.Lifetime(id)
		require.Equal(t, []int64{times[0], times[len(times)-1]}, []int64{first, last})
		ranges := []timespan.Span{timespan.All}
		for range 4 {
			from := times[rng.IntN(len(times))]
			ranges = append(ranges, timespan.Of(from+rng.Int64N(2), from+1000*rng.Int64N(400)))
		}
		for _, r := range ranges {
			want := maps.Clone(m.want[id])
			maps.DeleteFunc(want, func(at int64, _ written) bool { return at < r.Min || at > r.Max })
			require.True(t, maps.Equal(want, readSeries(t, m.Samples(t.Context(), id, r.Min, r.Max))), "series %d in %v", id, r)
		}
	}
}

// pieces is a File with a gap before each piece.
type pieces struct {
	contents []byte
	ends     []int
	read     int
	closed   bool
}

const pieceGap = 5

func (p *pieces) Put(piece []byte) error {
	p.contents = append(append(p.contents, make([]byte, pieceGap)...), piece...)
	p.ends = append(p.ends, len(p.contents))
	p.read = len(p.contents)
	return nil
}

func (p *pieces) NextOffset() int64 { return int64(p.read + pieceGap) }

func (p *pieces) Next([]byte) ([]byte, error) {
	if len(p.ends) == 0 {
		return nil, io.EOF
	}
	piece := bytes.Clone(p.contents[p.NextOffset():p.ends[0]])
	p.read, p.ends = p.ends[0], p.ends[1:]
	return piece, nil
}

func (p *pieces) ReadAt(dst []byte, offset int64) (int, error) {
	if p.closed {
		return 0, os.ErrClosed
	}
	return bytes.NewReader(p.contents).ReadAt(dst, offset)
}

func (p *pieces) Close() error {
	p.closed = true
	return nil
}

// saved saves a Head and unloads it.
func saved(t *testing.T, h *Head) *pieces {
	t.Helper()
	file := new(pieces)
	where, err := h.Save(file)
	require.NoError(t, err)
	h.Unload(where, file)
	return file
}

// restored makes a Head of the first n pieces.
func restored(from *pieces, n int) (*Head, error) {
	h, file := New(index.NewMemory()), &pieces{contents: from.contents, ends: from.ends[:n]}
	return h, h.Restore(file, file)
}

func TestHeadKeepsTheLastWriteThroughSavingSealingAndReordering(t *testing.T) {
	for _, n := range []int{1, 90, 2 * maxChunkSamples} {
		rng, m := rand.New(rand.NewPCG(1, uint64(n))), newModelled(1100)
		for round := range 5 {
			m.write(t, rng, round, n)
			m.check(t, rng)
			if round == 4 {
				break
			}
			stats, file := m.Stats(), saved(t, m.Head)
			m.check(t, rng)
			if round == 1 {
				h, err := restored(file, len(file.ends))
				require.NoError(t, err)
				require.Equal(t, stats, h.Stats())
				m.Head = h
				m.check(t, rng)
			}
		}
		m.Seal()
		m.check(t, rng)
		require.NoError(t, m.Reorder(t.Context(), slices.Collect(maps.Keys(m.want))))
		m.check(t, rng)
	}
}

func TestRestoreTakesAllPiecesOrLeavesTheHeadEmpty(t *testing.T) {
	const series = 50_000 // so that the index is several pieces
	m, rng := newModelled(series), rand.New(rand.NewPCG(1, 1))
	m.write(t, rng, 0, 20_000)
	file := saved(t, m.Head)
	require.Greater(t, len(file.ends), 6)
	for n := range file.ends {
		h, err := restored(file, n)
		require.Error(t, err)
		require.Zero(t, h.Index.Len())
		require.Zero(t, h.Stats().Samples)
	}
	h, err := restored(file, len(file.ends))
	require.NoError(t, err)
	require.Equal(t, m.Index.Key(series-1), h.Index.Key(series-1))
	m.Head = h
	m.check(t, rng)
}

func TestSavedSamplesTakeNoCellsAndDamageToThemIsAnError(t *testing.T) {
	m, rng := newModelled(1100), rand.New(rand.NewPCG(1, 1))
	m.write(t, rng, 0, 30_000) // so that a series is longer than a piece
	earlier, file := saved(t, m.Head), saved(t, m.Head)
	require.True(t, earlier.closed)
	for _, p := range *m.pages.Load() {
		require.Empty(t, p.cells.slabs)
	}
	m.check(t, rng)

	file.contents[len(file.contents)-20] ^= 1
	_, err := m.Samples(t.Context(), 1000, math.MinInt64, math.MaxInt64).Next(new(chunk.Samples))
	require.ErrorContains(t, err, "restart the adapter")
	_, err = m.Save(new(pieces))
	require.ErrorContains(t, err, "restart the adapter")
}

func TestExtremeTimesInAnyOrder(t *testing.T) {
	m := newModelled(1)
	m.want[0] = map[int64]written{}
	var b Batch
	b.Reset(m.Index)
	for i, at := range []int64{0, math.MaxInt64, math.MinInt64, -1, math.MaxInt64, 5} {
		m.want[0][at] = written{chunkenc.ValFloat, at, uint64(i)}
		require.NoError(t, addTo(&b, 0, at, m.want[0][at]))
	}
	m.Apply(&b)
	file := saved(t, m.Head)
	h, err := restored(file, len(file.ends))
	require.NoError(t, err)
	require.Equal(t, m.want[0], readSeries(t, h.Samples(t.Context(), 0, math.MinInt64, math.MaxInt64)))
}
