package store

import (
	"bufio"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// Each directory testdata/store-vN was written by the release that introduced
// format N, beside a listing of what it holds. Neither may ever change.
var newStore = flag.String("new-store", "", "write a store for a new format version into this directory under testdata")

// listing is all that a store holds, as text.
func listing(tb testing.TB, all contents, s *Store) (lines []string) {
	tb.Helper()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		lines = append(lines, name)
		for _, t := range slices.Sorted(maps.Keys(all[name])) {
			lines = append(lines, fmt.Sprint(t, " ", all[name][t].value()))
		}
	}
	extras, _ := s.Annex().Contents()
	for _, m := range extras.Metadata {
		lines = append(lines, fmt.Sprintf("metadata %s %s %q %s", m.Family, m.Type, m.Help, m.Unit))
	}
	for _, e := range extras.Exemplars {
		lines = append(lines, fmt.Sprintf("exemplar %s %s %v %d", e.Series, e.Labels, e.Value, e.Ts))
	}
	return lines
}

func TestReleasedStoresOpen(t *testing.T) {
	listings, err := filepath.Glob("testdata/store-v*.txt.gz")
	require.NoError(t, err)
	require.NotEmpty(t, listings)
	for _, path := range listings {
		file, err := os.Open(path)
		require.NoError(t, err)
		defer file.Close()
		text, err := gzip.NewReader(file)
		require.NoError(t, err)
		var want []string
		for lines := bufio.NewScanner(text); lines.Scan(); {
			want = append(want, lines.Text())
		}
		dir := t.TempDir()
		require.NoError(t, os.CopyFS(dir, os.DirFS(strings.TrimSuffix(path, ".txt.gz"))))
		s := mustOpen(t, dir, newFakeTime().options(vfs.Disk{}))
		for range 2 { // as it was written, and as this release rewrites it
			require.Empty(t, s.Verify(t.Context(), noProgress))
			got, _, err := readAll(s)
			require.NoError(t, err)
			require.True(t, slices.Equal(want, listing(t, got, s)), "%s holds something else now", path)
			require.NoError(t, s.Compact(t.Context()))
		}
	}
}

func TestWriteStoreForNewFormat(t *testing.T) {
	if *newStore == "" {
		t.Skip("only for making test data; see docs/development.md")
	}
	dir, ctx := filepath.Join("testdata", *newStore), t.Context()
	require.NoDirExists(t, dir)
	options := newFakeTime().options(vfs.Disk{})
	options.Grace, options.MaxBlockBytes = time.Hour, 12_000
	options.Retention.Ageing = []retention.AgeingRule{
		{Matchers: []*labels.Matcher{equal("aged", "rounded")}, Precision: 0.01},
		{Matchers: []*labels.Matcher{equal("aged", "resolved")}, Resolution: 5 * time.Minute},
	}
	s, g := mustOpen(t, dir, options), generator{rand.New(rand.NewPCG(7, 7))}
	model := writeSummarisedAndAged(t, s)
	for _, series := range realdata.Containers(1, 12) { // several index pages, copies and bases
		for i, at := range series.Times[:30] {
			model.add(sample{series: series.Labels, t: at, v: series.Values[i]})
		}
	}
	model.add(ramp(metric("long"), epoch, 1000, 4200, 0)...)
	for _, series := range model {
		require.NoError(t, write(s, slices.Collect(maps.Values(series))...))
	}
	for round := range 3 {
		for range 12 {
			mustWrite(t, s, model, g.request()...)
		}
		appender := s.Appender(ctx)
		_, metadataErr := appender.UpdateMetadata(0, metric("long"), metadata.Metadata{Type: "gauge", Help: fmt.Sprint("Round ", round), Unit: "seconds"})
		_, exemplarErr := appender.AppendExemplar(0, metric("long"), exemplar.Exemplar{Labels: labels.FromStrings("trace_id", "abc"), Value: 0.5, Ts: epoch + int64(round)})
		require.NoError(t, errors.Join(metadataErr, exemplarErr, appender.Commit()))
		switch round { // the last stays in the log
		case 0:
			require.NoError(t, s.Flush(ctx))
		case 1:
			doomed := labels.MustNewMatcher(labels.MatchRegexp, "job", "deb.*")
			require.NoError(t, errors.Join(s.Flush(ctx), s.Delete(ctx, epoch, math.MaxInt64, doomed)))
			model = model.without(selects(epoch, math.MaxInt64, doomed))
		}
	}
	options.Retention.Size = 1 << 40 // leaves the earlier policy in its grace
	s.Apply(options.Settings)
	file, err := os.Create(dir + ".txt.gz")
	require.NoError(t, err)
	text := gzip.NewWriter(file)
	_, err = fmt.Fprintln(text, strings.Join(listing(t, model, s), "\n"))
	require.NoError(t, errors.Join(err, text.Close(), file.Close(), s.Close()))
}

// writeSummarisedAndAged fills an earlier partition, and returns what it then holds.
func writeSummarisedAndAged(t *testing.T, s *Store) contents {
	random := rand.New(rand.NewPCG(8, 8))
	var samples []sample
	for _, aged := range []string{"no", "rounded", "resolved"} {
		for i := range 2 {
			var total float64
			for at := epoch - 60*day; at < epoch-60*day+13*hour; at += 15_000 {
				total += float64(random.IntN(1000))
				samples = append(samples,
					sample{series: metric("load", "aged", aged, "i", fmt.Sprint(i)), t: at, v: float64(random.IntN(10_000)) / 100},
					sample{series: metric("work_total", "aged", aged, "i", fmt.Sprint(i)), t: at, v: total})
			}
		}
	}
	require.NoError(t, write(s, samples...))
	require.NoError(t, s.Compact(t.Context()))
	require.Greater(t, len(s.Stats().Blocks), 1, "there are shards")
	require.Len(t, ageing.Spans(s.Stats().Blocks), 2)
	var summaryBytes int64
	for _, h := range s.catalog.Current().Handles {
		r, err := h.Reader(t.Context())
		require.NoError(t, err)
		summaryBytes += r.SummaryBytes()
		r.Close()
	}
	require.Positive(t, summaryBytes)
	return mustRead(t, s)
}
