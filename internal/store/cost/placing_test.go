package cost_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

const (
	minute = 60_000
	day    = 24 * 60 * minute
	// start is that of a partition.
	start = 700 * 28 * day
)

func openStore(t *testing.T) *store.Store {
	db, err := store.Open(t.Context(), t.TempDir(), store.Options{Logger: log.NewNopLogger(), Manual: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// scrape writes noise on each day at that day's interval, unless that is 0.
func scrape(t *testing.T, db *store.Store, random *rand.Rand, ls labels.Labels, offset int64, intervals ...int64) {
	appender := db.AppenderV2(t.Context())
	for d, interval := range intervals {
		for at := offset; interval > 0 && at < day; at += interval {
			_, err := appender.Append(0, ls, 0, start+int64(d)*day+at, float64(random.Uint32()), nil, nil, storage.AOptions{})
			require.NoError(t, err)
		}
	}
	require.NoError(t, appender.Commit())
}

func count(t *testing.T, db *store.Store, q cost.Query) *cost.Report {
	report, err := db.Books().Cost(t.Context(), q, &cost.Progress{})
	require.NoError(t, err)
	return report
}

func TestBytesAreCountedWhereTheirSamplesAre(t *testing.T) {
	db, random := openStore(t), rand.New(rand.NewPCG(1, 2))
	intervals := map[string][]int64{
		"faster": {minute, minute, minute, 5000, 5000, 5000},
		"paused": {minute, 0, 0, 2 * minute, 0, minute},
		"steady": {minute, minute, minute, minute, minute, minute},
	}
	for job, each := range intervals {
		scrape(t, db, random, labels.FromStrings("__name__", "noise", "job", job), 0, each...)
	}
	require.NoError(t, db.Flush(t.Context()))
	report := count(t, db, cost.AllTime("job"))
	require.False(t, report.Sampled)
	require.Equal(t, db.Stats().Blocks[0].Size, report.Total.Bytes)
	for _, row := range report.Rows {
		samplesOn := func(d int) float64 {
			if interval := intervals[row.Value][d]; interval > 0 {
				return float64(day / interval)
			}
			return 0
		}
		var samples float64
		for d := range report.Bars {
			samples += samplesOn(d)
		}
		for d, bytes := range row.Bars {
			want := float64(row.Bytes) * samplesOn(d) / samples
			// The index and the summaries go by time, not by samples.
			require.InDelta(t, want, bytes, want/5, "%s on day %d", row.Value, d)
		}
	}

	later := count(t, db, cost.Query{By: "job", From: start + 3*day, To: math.MaxInt64})
	require.Equal(t, int64(start+3*day-1), later.Previous.Max)
	for _, r := range []*cost.Report{report, later} {
		faster, steady := r.Rows[0], r.Rows[2]
		require.InEpsilon(t, 11*faster.PreviousPerDay, faster.ChangePerDay, 0.2)
		require.InDelta(t, 0, steady.ChangePerDay, float64(steady.PreviousPerDay)/20)
	}
}

func TestLargeStoreIsPlacedFromASample(t *testing.T) {
	db, random := openStore(t), rand.New(rand.NewPCG(3, 4))
	for i := range 600 {
		intervals := []int64{60 * minute, 60 * minute, 60 * minute, 60 * minute}
		if i%3 == 0 {
			intervals[3] = 5 * minute
		} else if i%10 == 1 {
			intervals[0], intervals[1] = 0, 0
		}
		scrape(t, db, random, labels.FromStrings("__name__", fmt.Sprint("m", i/30), "job", fmt.Sprint(i%3), "pod", fmt.Sprint(i)), int64(i), intervals...)
	}
	require.NoError(t, db.Flush(t.Context()))
	byJob, byPod := count(t, db, cost.AllTime("job")), count(t, db, cost.AllTime("pod"))

	cost.Narrow(t, 30, 10)
	sampled := count(t, db, cost.AllTime("job"))
	require.True(t, sampled.Sampled)
	for i, row := range sampled.Rows {
		require.InDelta(t, byJob.Rows[i].Bytes, row.Bytes, 1)
		require.InEpsilonSlice(t, byJob.Rows[i].Bars, row.Bars, 0.15, row.Value)
	}

	// There are more pods than are followed, and the leading ones still get their bars.
	cost.Narrow(t, 600, 10)
	narrow := count(t, db, cost.AllTime("pod"))
	for name, figure := range cost.Orders {
		for i, row := range cost.Ranked(narrow.Rows, figure)[:cost.ChartedRows] {
			require.Equal(t, cost.Ranked(byPod.Rows, figure)[i].Bars, row.Bars, name)
		}
	}
}

func TestDamagedChunksAreStillCounted(t *testing.T) {
	db := openStore(t)
	scrape(t, db, rand.New(rand.NewPCG(5, 6)), labels.FromStrings("__name__", "noise"), 0, minute, minute, minute, minute)
	for i := range 2000 { // so that the index is pages away
		scrape(t, db, rand.New(rand.NewPCG(5, uint64(i))), labels.FromStrings("__name__", "other", "i", fmt.Sprint(i)), 0, day/2)
	}
	require.NoError(t, db.Flush(t.Context()))
	block := db.Stats().Blocks[0]
	file, err := os.OpenFile(filepath.Join(db.Dir(), block.Name()), os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt(make([]byte, 28<<10), 0)
	require.NoError(t, errors.Join(err, file.Close()))
	report := count(t, db, cost.AllTime("job"))
	require.True(t, report.Sampled)
	require.Equal(t, block.Size, report.Total.Bytes)
}

func TestTimesFarApartHaveFewBars(t *testing.T) {
	db := openStore(t)
	appender := db.AppenderV2(t.Context())
	for _, at := range []int64{math.MinInt64 / 2, 0, start} {
		_, err := appender.Append(0, labels.FromStrings("__name__", "m"), 0, at, 1, nil, nil, storage.AOptions{})
		require.NoError(t, err)
	}
	require.NoError(t, appender.Commit())
	require.NoError(t, db.Flush(t.Context()))
	for _, from := range []int64{math.MinInt64, math.MinInt64 / 3, 1} {
		report := count(t, db, cost.Query{By: "job", From: from, To: math.MaxInt64})
		require.LessOrEqual(t, len(report.Bars), 101)
		var sum int64
		for _, bar := range report.Bars {
			sum += bar.Bytes
		}
		require.InDelta(t, report.Total.Bytes, sum, 3)
	}
}
