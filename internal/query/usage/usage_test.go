package usage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"
)

type memoryFiles map[string][]byte

func (m memoryFiles) ReadFile(name string) ([]byte, error) {
	if m[name] == nil {
		return nil, os.ErrNotExist
	}
	return m[name], nil
}

func (m memoryFiles) WriteFile(name string, contents []byte) error {
	m[name] = contents
	return nil
}

type fullDisk struct{ memoryFiles }

func (fullDisk) WriteFile(string, []byte) error { return errors.New("no space left") }

// ticking returns a clock that gains a millisecond at each look.
func ticking(from int64) func() time.Time {
	return func() time.Time {
		from++
		return time.UnixMilli(from)
	}
}

func selecting(label, value string) []*labels.Matcher {
	return []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, label, value)}
}

func TestRecordOutlastsARestart(t *testing.T) {
	files, first := memoryFiles{}, New(ticking(0))
	require.NoError(t, first.Load(files))
	first.Note(0, 1, selecting("__name__", "up"), selecting("__name__", "up"))
	require.Error(t, first.Save(fullDisk{}))
	require.NoError(t, first.Save(files))

	second := New(ticking(100))
	second.Note(0, 1, selecting("__name__", "up")) // before the file is read
	require.NoError(t, second.Load(files))
	require.Equal(t, Use{Last: 102, Queries: 2}, second.Of("up"))
	require.Equal(t, int64(1), second.Since())
}

func TestDamagedRecordBeginsAnew(t *testing.T) {
	files, saved := memoryFiles{}, New(ticking(0))
	saved.Note(0, 1, selecting("__name__", "up"))
	require.NoError(t, saved.Save(files))
	for at := range files[FileName] {
		files[FileName][at] ^= 1
		r := New(ticking(100))
		require.Error(t, r.Load(files))
		require.Equal(t, int64(101), r.Since())
		files[FileName][at] ^= 1
	}
}

func TestWhatIsForgottenMovesSince(t *testing.T) {
	r := New(ticking(0))
	name := func(i int) string { return fmt.Sprint(i, strings.Repeat("x", 2*maxNameBytes)) }
	for i := range MaxMetrics + 100 {
		r.Note(0, 1, selecting("__name__", name(i)))
	}
	require.LessOrEqual(t, len(r.metrics), MaxMetrics)
	for i := range MaxMetrics + 100 {
		queriedAt := int64(i + 2)
		require.Equal(t, queriedAt > r.Since(), r.Of(name(i)).Queries == 1, i)
	}

	r = New(ticking(0))
	for i := range maxWaiting {
		r.Note(0, 1, selecting("job", fmt.Sprint(i)))
	}
	require.Equal(t, int64(1), r.Since())
	r.Note(0, 1, selecting("job", "one too many"))
	require.Len(t, r.waiting, maxWaiting)
	require.Equal(t, int64(maxWaiting+2), r.Since())
}

func TestSelectorWaitsThroughAFailedLookUp(t *testing.T) {
	r := New(ticking(0))
	r.Note(0, 1, selecting("job", "node"))
	r.Resolve(context.Background(), storage.QueryableFunc(func(int64, int64) (storage.Querier, error) { return nil, errors.New("no bucket") }))
	require.Len(t, r.waiting, 1)
}

func TestReadingEverythingIsNoUseOfAnyMetric(t *testing.T) {
	r := New(ticking(0))
	all := labels.MustNewMatcher(labels.MatchRegexp, "__name__", ".+")
	r.Note(0, 1, []*labels.Matcher{all}, []*labels.Matcher{labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "")}, nil)
	require.Empty(t, r.waiting)
	r.Note(0, 1, append(selecting("job", "node"), all))
	require.Len(t, r.waiting, 1)
}
