package promdir

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/tsdb/wlog"
	"github.com/prometheus/prometheus/util/compression"
	"github.com/stretchr/testify/require"
)

// writtenByPrometheus returns a segment, and its records, some of which span pages.
func writtenByPrometheus(t *testing.T, random *rand.Rand, packing compression.Type) (contents []byte, records [][]byte) {
	t.Helper()
	log, err := wlog.New(nil, nil, t.TempDir(), packing)
	require.NoError(t, err)
	for range 40 {
		record := make([]byte, 16+random.IntN(1<<random.IntN(17)))
		for i := range record {
			record[i] = byte(random.IntN(200))
		}
		require.NoError(t, log.Log(record))
		records = append(records, record)
	}
	require.NoError(t, log.Close())
	contents, err = os.ReadFile(wlog.SegmentName(log.Dir(), 0))
	require.NoError(t, err)
	return contents, records
}

func readByPrometheus(t *testing.T, contents []byte) (records [][]byte) {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(wlog.SegmentName(dir, 0), contents, 0o600))
	segments, err := wlog.NewSegmentsReader(dir)
	require.NoError(t, err)
	defer segments.Close()
	reader := wlog.NewReader(segments)
	for reader.Next() {
		records = append(records, slices.Clone(reader.Record()))
	}
	require.NoError(t, reader.Err())
	return records
}

func TestOneWrongByteCostsOneRecordAndIsNoticed(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		contents, want := writtenByPrometheus(t, random, compression.Types()[seed%3])
		whole := readSegment(contents)
		require.Equal(t, -1, whole.damagedAt, seed)
		require.False(t, whole.torn, seed)
		require.Equal(t, want, readByPrometheus(t, whole.encode()), seed)

		for range 10 {
			damaged := slices.Clone(contents)
			damaged[random.IntN(len(whole.encode()))] ^= 0x80
			s := readSegment(damaged)
			require.GreaterOrEqual(t, s.damagedAt, 0, seed)
			got := readByPrometheus(t, s.encode())
			require.GreaterOrEqual(t, len(got), len(want)-1, seed)
			rest := want
			for _, record := range got {
				at := slices.IndexFunc(rest, func(r []byte) bool { return slices.Equal(r, record) })
				require.GreaterOrEqual(t, at, 0, seed)
				rest = rest[at+1:]
			}

			cut := readSegment(contents[:1+random.IntN(len(contents))])
			require.Equal(t, -1, cut.damagedAt, "a log that is being written is not damaged, seed %d", seed)
			if got := readByPrometheus(t, cut.encode()); len(got) > 0 {
				require.Equal(t, want[:len(got)], got, seed)
			}
		}
	}
}

func TestZeroedPageBetweenRecordsIsDamage(t *testing.T) {
	page := (&segment{records: []logRecord{{data: slices.Repeat([]byte{1}, pageBytes-headerBytes)}}}).encode()
	s := readSegment(slices.Concat(page, make([]byte, pageBytes), page))
	require.Equal(t, pageBytes, s.damagedAt)
	require.Len(t, s.records, 2)
}
