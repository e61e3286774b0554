package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// scenario does each kind of work that touches the disk, and keeps track of
// what a store may hold: all that was acknowledged, and perhaps steps that were not.
type scenario struct {
	fs      *simfs.FS
	store   *Store
	allowed []contents
	// If a record's sync fails and then cutting it off fails too, a restart finds
	// it in the page cache, and a later power cut leaves a hole where it was.
	// That is reported as damage, though nothing acknowledged is lost.
	mayReportHoles bool
}

type scenarioStep struct {
	name   string
	run    func(*scenario) error
	effect func(contents) contents
}

func writeStep(name string, from int64, offset float64) scenarioStep {
	samples := append(ramp(metric(name), from, 1000, 12, offset), ramp(metric("other"), from, 1000, 5, offset)...)
	return scenarioStep{"write", func(s *scenario) error {
		appender := s.store.AppenderV2(context.Background())
		for _, x := range samples {
			options := storage.AppendV2Options{Exemplars: []exemplar.Exemplar{{Labels: labels.FromStrings("id", "1"), Ts: x.t}}}
			if _, err := appender.Append(0, x.series, 0, x.t, x.v, nil, nil, options); err != nil {
				return err
			}
		}
		return appender.Commit()
	}, func(c contents) contents { c = c.clone(); c.add(samples...); return c }}
}

func deleteStep(name string, mint, maxt int64) scenarioStep {
	return scenarioStep{
		"delete", func(s *scenario) error {
			return s.store.Delete(context.Background(), mint, maxt, equal("__name__", name))
		},
		func(c contents) contents { return c.without(selects(mint, maxt, equal("__name__", name))) },
	}
}

func methodStep(name string, method func(*Store, context.Context) error) scenarioStep {
	return scenarioStep{name: name, run: func(s *scenario) error { return method(s.store, context.Background()) }}
}

// metadataStep makes the next flush write an annex and no block.
func metadataStep(name string) scenarioStep {
	return methodStep("metadata", func(s *Store, ctx context.Context) error {
		appender := s.Appender(ctx)
		_, err := appender.UpdateMetadata(0, metric(name), metadata.Metadata{Type: "gauge"})
		return errors.Join(err, appender.Commit())
	})
}

func (s *scenario) open() (err error) {
	s.store, err = Open(context.Background(), testDir, newFakeTime().options(s.fs))
	return err
}

var (
	openStep  = scenarioStep{name: "open", run: (*scenario).open}
	flushStep = methodStep("flush", (*Store).Flush)
	closeStep = methodStep("close", func(s *Store, _ context.Context) error { return s.Close() })
	everyKind = []scenarioStep{
		openStep, writeStep("a", epoch-5000, 1), writeStep("b", epoch, 2), flushStep,
		writeStep("a", epoch, 3), deleteStep("a", epoch-2000, epoch+2000), writeStep("a", epoch+1000, 4), closeStep,
		openStep, writeStep("b", epoch-9000, 5), methodStep("compact", (*Store).Compact),
		metadataStep("x"), flushStep, metadataStep("y"), flushStep, metadataStep("z"), flushStep,
		deleteStep("b", math.MinInt64, math.MaxInt64), methodStep("clean", (*Store).CleanTombstones), writeStep("c", epoch, 6),
	}
)

// run does a step. One that fails may or may not have taken effect.
func (s *scenario) run(step scenarioStep) error {
	before := s.allowed
	var after []contents
	for _, c := range before {
		if step.effect != nil {
			c = step.effect(c)
		}
		after = append(after, c)
	}
	if s.allowed = after; step.effect != nil {
		s.allowed = slices.Concat(after, before)
	}
	err := step.run(s)
	if err == nil {
		s.allowed = after
	}
	return err
}

// check opens what is on a disk, and compares.
func (s *scenario) check(fs *simfs.FS) error {
	db, err := Open(context.Background(), testDir, newFakeTime().options(fs))
	if err != nil {
		return err
	}
	defer db.Close()
	problems := slices.DeleteFunc(db.Verify(context.Background(), noProgress), func(err error) bool {
		return s.mayReportHoles && strings.Contains(err.Error(), ".wal is damaged")
	})
	if len(problems) > 0 {
		return errors.Join(problems...)
	}
	return s.compare(db)
}

func (s *scenario) compare(db *Store) error {
	got, _, err := readAll(db)
	if err != nil || slices.ContainsFunc(s.allowed, func(c contents) bool { return c.diff(got) == nil }) {
		return err
	}
	return s.allowed[0].diff(got)
}

// cutPower checks several ways in which a power cut could leave fs now.
func (s *scenario) cutPower(fs *simfs.FS, rng *rand.Rand) error {
	for _, keep := range [][2]float64{{0, 0}, {1, 0}, {1, 1}, {0.5, 1}, {0.5, 0.5}, {0.5, 0.9}} {
		if err := s.check(fs.Crash(rng, keep[0], keep[1])); err != nil {
			return err
		}
	}
	return nil
}

// syncSite names a sync by what it is for.
func syncSite(op, previous simfs.Op) string {
	kindOf := func(path string) string {
		path = strings.TrimSuffix(strings.TrimSuffix(path, ".tmp"), manifest.NewSuffix)
		return strings.TrimPrefix(cmp.Or(filepath.Ext(path), filepath.Base(path)), ".")
	}
	switch op.Kind {
	case "sync":
		return kindOf(op.Path)
	case "syncdir":
		if previous.Kind == "remove" {
			return "removal"
		}
		return "name of " + kindOf(previous.Path)
	}
	return ""
}

// cutEverywhere cuts the power before every operation and after every step.
// It leaves out the syncs of one site, and returns the first failure.
func cutEverywhere(seed uint64, skipped string, alsoAfterKill bool) (cuts int, sites []string, failure error) {
	s, rng := &scenario{fs: simfs.New(), allowed: []contents{{}}}, rand.New(rand.NewPCG(seed, 1))
	var previous simfs.Op
	cut := func(when string) {
		if cuts++; failure != nil {
			return
		}
		if failure = s.cutPower(s.fs, rng); failure == nil && alsoAfterKill {
			failure = s.cutDuringRecovery(s.fs.Kill(), rng)
		}
		if failure != nil {
			failure = fmt.Errorf("power cut %s: %w", when, failure)
		}
	}
	s.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		cut(fmt.Sprint("before ", op))
		site := syncSite(op, previous)
		if previous = op; site != "" && !slices.Contains(sites, site) {
			sites = append(sites, site)
		}
		if site != "" && site == skipped {
			return simfs.Skip
		}
		return simfs.Proceed
	})
	for _, step := range everyKind {
		if err := s.run(step); err != nil {
			return cuts, sites, err
		}
		cut("after " + step.name)
	}
	return cuts, sites, failure
}

// cutDuringRecovery restarts after kill -9, and cuts the power at each operation of that.
func (s *scenario) cutDuringRecovery(fs *simfs.FS, rng *rand.Rand) (failure error) {
	fs.SetHook(func(simfs.Op) simfs.Verdict {
		failure = cmp.Or(failure, s.check(fs.Crash(rng, 0.5, 0.5)))
		return simfs.Proceed
	})
	err := s.check(fs)
	return cmp.Or(err, failure)
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	t.Parallel()
	cuts, _, err := cutEverywhere(1, "", true)
	require.NoError(t, err)
	t.Logf("cut the power at %d points", cuts)
	require.Greater(t, cuts, 100)
}

func TestPowerCutTestFailsWithoutAnySync(t *testing.T) {
	t.Parallel()
	_, sites, err := cutEverywhere(1, "", false)
	require.NoError(t, err)
	needed := []string{"wal", "block", "annex", "manifest", "name of wal", "name of block", "name of annex", "name of manifest", "name of data", "removal"}
	require.Subset(t, sites, needed)
	for _, site := range needed {
		// Some syncs are missed only by the few cuts that keep just the wrong names.
		var err error
		for seed := uint64(0); err == nil && seed < 40; seed++ {
			_, _, err = cutEverywhere(seed, site, false)
		}
		require.Error(t, err, "the sync of %s was left out, and nothing was lost", site)
		t.Logf("without the sync of %s: %v", site, err)
	}
}

// TestFailedOperationIsNeverAcknowledged fails each operation in turn, alone
// and with the next two, and goes on. Whatever was acknowledged must be readable
// at once and survive a power cut, and the store must recover by itself.
func TestFailedOperationIsNeverAcknowledged(t *testing.T) {
	t.Parallel()
	rng, refused := rand.New(rand.NewPCG(2, 2)), 0
	for _, burst := range []int{1, 3} {
		for first, reached := 0, true; reached; first++ {
			s, count := &scenario{fs: simfs.New(), allowed: []contents{{}}, mayReportHoles: burst > 1}, 0
			s.fs.SetHook(func(simfs.Op) simfs.Verdict {
				if count++; first < count && count <= first+burst {
					return simfs.Fail
				}
				return simfs.Proceed
			})
			for _, step := range everyKind {
				err := s.run(step)
				for ; err != nil && step.name == "open"; err = s.run(step) {
					require.Less(t, count, 1000)
				}
				if err != nil {
					require.ErrorContains(t, err, "input/output error")
					refused++
				}
				if step.name != "close" {
					require.NoError(t, s.compare(s.store), "operation %d failed; after %s", first, step.name)
				}
				require.NoError(t, s.check(s.fs.Crash(rng, 0.5, 0.5*float64(first%2))), "operation %d failed; after %s", first, step.name)
			}
			reached = count > first
			s.fs.SetHook(nil)
			require.NoError(t, errors.Join(s.run(writeStep("d", epoch, 7)), s.store.Compact(t.Context()), s.cutPower(s.fs, rng)))
		}
	}
	require.Greater(t, refused, 100)
}
