package backup

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestOnlyNewFilesAreCopied(t *testing.T) {
	f := newFixture(t)
	f.write("a", 2000)
	first := f.backUp(Options{})
	require.Equal(t, first.Backup.Bytes(), first.Copied)
	require.Equal(t, 1, f.blockUploads())
	f.write("b", 10)
	second := f.backUp(Options{})
	require.Equal(t, 1, f.blockUploads())
	require.Less(t, second.Copied, first.Copied/5)
	require.EqualValues(t, 2010, second.Backup.Samples)
	f.requireLatestIsTheStore()
}

func TestADamagedCopyIsNotReused(t *testing.T) {
	for name, spoil := range map[string]func(f *fixture, path string){
		"a flipped bit": (*fixture).flip,
		"cut short":     func(f *fixture, path string) { f.objects.Set(path, f.objects.Objects()[path][:100]) },
		"grown":         func(f *fixture, path string) { f.objects.Set(path, []byte(string(f.objects.Objects()[path])+"x")) },
		"missing":       func(f *fixture, path string) { f.objects.Drop(path) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.write("a", 100)
			spoil(f, pathOf(blocksOf(f.backUp(Options{}).Backup)[0]))
			require.Empty(t, f.whole())
			f.backUp(Options{})
			require.Equal(t, []int{1, 2}, f.whole())
			f.requireLatestIsTheStore()
		})
	}
}

func TestRecheckAfterPutsOffTheReading(t *testing.T) {
	f, options := newFixture(t), Options{RecheckAfter: 3 * day}
	f.write("a", 100)
	f.flip(pathOf(blocksOf(f.backUp(options).Backup)[0]))
	f.backUp(options)
	f.backUp(options)
	require.Empty(t, f.whole())
	f.backUp(options)
	require.Contains(t, f.takeWarnings(), "checksum mismatch. It is copied again")
	require.Len(t, f.whole(), 4)
}

var errDown = errors.New("down")

func TestABackupThatIsCutOffAtAnyRequest(t *testing.T) {
	for cut, ended := int64(0), false; !ended; cut++ {
		f := newFixture(t)
		f.write("a", 50)
		f.backUp(Options{})
		before := f.contents(f.db)
		require.NoError(t, f.db.Flush(t.Context()))
		f.write("b", 50)
		require.NoError(t, f.db.Merge(t.Context()))
		f.write("c", 50)
		f.blockUploads()
		var requests, landed atomic.Int64
		f.objects.SetHook(func(op simbucket.Op) error {
			if op.Kind == "putDone" && strings.Contains(op.Name, ".block.") {
				landed.Add(1)
			}
			if requests.Add(1) > cut {
				return errDown
			}
			return nil
		})
		_, err := f.try(Local(f.db), Options{Keep: Keep{Count: 1}})
		f.objects.SetHook(nil)
		ended = err == nil
		all, err := f.place().List(t.Context())
		require.NoError(t, err)
		require.Len(t, f.whole(), len(all), "cut at %d", cut)
		if f.latest().Number == 1 {
			require.Equal(t, before, f.contents(f.restored()))
		} else {
			f.requireLatestIsTheStore()
		}
		f.blockUploads()
		f.backUp(Options{})
		require.EqualValues(t, 2-landed.Load(), f.blockUploads(), "it resumes, cut at %d", cut)
		f.requireLatestIsTheStore()
	}
}

func TestAPlaceThatGarblesGetsNoBackup(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	f.objects.SetHook(func(op simbucket.Op) error {
		if op.Kind == "putDone" && strings.Contains(op.Name, ".block.") {
			f.flip(op.Name)
		}
		return nil
	})
	_, err := f.try(Local(f.db), Options{})
	require.ErrorContains(t, err, "does not give back what was written")
	_, err = f.place().Choose(t.Context(), time.Time{})
	require.ErrorContains(t, err, "no whole backup")
}

// garbledState changes a bit of each block on its way.
type garbledState struct{ State }

func (s garbledState) Read(ctx context.Context, name string, offset int64) ([]byte, error) {
	piece, err := s.State.Read(ctx, name, offset)
	if strings.HasSuffix(name, ".block") {
		piece[0] ^= 1
	}
	return piece, err
}

func TestWhatIsGarbledOnTheWayIsNotStored(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	_, err := f.try(func(ctx context.Context) (State, error) {
		state, err := Local(f.db)(ctx)
		return garbledState{state}, err
	}, Options{})
	require.ErrorIs(t, err, errNotAsAnnounced)
	require.NotContains(t, strings.Join(f.objects.Names(), " "), ".block")
}

func TestABackupHasAllBesideTheSamples(t *testing.T) {
	f := newFixture(t)
	app := f.db.AppenderV2(t.Context())
	_, err := app.Append(0, labels.FromStrings("__name__", "a"), 0, 1000, 1, nil, nil, storage.AppendV2Options{
		MetricFamilyName: "a", Metadata: metadata.Metadata{Type: "gauge", Help: "Some help."},
		Exemplars: []exemplar.Exemplar{{Labels: labels.FromStrings("trace_id", "1"), Value: 1, Ts: 1000, HasTs: true}},
	})
	require.NoError(t, errors.Join(err, app.Commit(), f.db.Flush(t.Context()), f.db.Books().WriteFile("rules.json", []byte("earlier"))))
	// The annex on disk has rotted, and the companion changes during the flush.
	annexPath := filepath.Join(dataDir, f.db.Books().Manifest().Annex.Name(manifest.KindAnnex))
	require.NoError(t, vfs.WriteFile(f.fs, annexPath, strings.NewReader("rot")))
	f.fs.SetHook(func(simfs.Op) simfs.Verdict {
		f.fs.SetHook(nil)
		require.NoError(t, f.db.Books().WriteFile("rules.json", []byte("later")))
		return simfs.Proceed
	})
	_, err = f.try(Local(f.db, "rules.json", "absent"), Options{})
	require.NoError(t, err)

	restored := f.restored()
	want, _ := f.db.Annex().Contents()
	got, _ := restored.Annex().Contents()
	require.Len(t, got.Metadata, 1)
	require.Len(t, got.Exemplars, 1)
	require.Equal(t, want, got)
	companion, err := restored.Books().ReadFile("rules.json")
	require.NoError(t, err)
	require.Equal(t, "earlier", string(companion))
	require.Equal(t, f.db.Books().Manifest().StoreID, restored.Books().Manifest().StoreID)
}

// withBucket opens the store anew, with a bucket of its own.
func (f *fixture) withBucket(own *simbucket.Bucket, localAge time.Duration) {
	require.NoError(f, f.db.Close())
	options := storeOptions(f.fs)
	options.Bucket, options.LocalAge = bucket.New(own.Connect, bucket.Options{Timeout: time.Minute, Lease: 30 * time.Millisecond}), localAge
	db, err := store.Open(f.Context(), dataDir, options)
	require.NoError(f, err)
	f.Cleanup(func() { _ = db.Close() })
	f.db = db
}

func TestBlocksThatAreOnlyInTheBucket(t *testing.T) {
	f, own := newFixture(t), simbucket.New()
	f.withBucket(own, 0)
	f.write("large", 700_000)
	require.NoError(t, f.db.Merge(t.Context()))
	evicted := f.db.Stats().Blocks[0]
	require.True(t, evicted.Evicted)
	require.Greater(t, evicted.Size, int64(pin.PieceBytes))
	f.backUp(Options{})
	want := f.contents(f.db)

	f.withBucket(own, 0)
	own.SetHook(func(op simbucket.Op) error {
		if strings.HasSuffix(op.Name, ".block") {
			t.Errorf("an increment after a restart asks the node's bucket for %s", op.Name)
		}
		return nil
	})
	f.backUp(Options{})
	own.SetHook(nil)

	// Without the bucket, and after the store has dropped and swept the block under the pin.
	f.objects = simbucket.New()
	_, err := f.try(func(ctx context.Context) (State, error) {
		state, err := Local(f.db)(ctx)
		f.deleteSeries(".+")
		require.NoError(t, f.db.Compact(ctx))
		return state, err
	}, Options{})
	require.NoError(t, err)
	require.Equal(t, want, f.contents(f.restored()))
	require.Contains(t, own.Names(), evicted.Name())
	require.NoError(t, f.db.Compact(t.Context()))
	require.NotContains(t, own.Names(), evicted.Name(), "nothing is left pinned")
}

// rotBlock changes a bit of the store's first block, under its open file.
func (f *fixture) rotBlock() {
	path := filepath.Join(dataDir, f.db.Stats().Blocks[0].Name())
	contents, err := vfs.ReadFile(f.fs, path)
	require.NoError(f, err)
	contents[100] ^= 1
	file, err := f.fs.Create(path)
	require.NoError(f, err)
	_, err = file.Write(contents)
	require.NoError(f, errors.Join(err, file.Close()))
}

func TestDamageOnTheNode(t *testing.T) {
	t.Run("fails the backup", func(t *testing.T) {
		f := newFixture(t)
		f.write("a", 100)
		require.NoError(t, f.db.Flush(t.Context()))
		f.rotBlock()
		_, err := f.try(Local(f.db), Options{})
		require.ErrorContains(t, err, "verify --salvage")
		require.Empty(t, f.whole())
		require.Len(t, f.db.Damage(), 1)
	})
	t.Run("does not reach a copy that the place has", func(t *testing.T) {
		f := newFixture(t)
		f.write("a", 100)
		f.backUp(Options{})
		want := f.contents(f.db)
		f.rotBlock()
		f.backUp(Options{Keep: Keep{Count: 1}})
		require.Equal(t, want, f.contents(f.restored()))
	})
	t.Run("is made good from its bucket", func(t *testing.T) {
		f := newFixture(t)
		f.withBucket(simbucket.New(), 100*365*day)
		f.write("a", 100)
		require.NoError(t, f.db.Merge(t.Context()))
		want := f.contents(f.db)
		f.rotBlock()
		f.backUp(Options{})
		require.Equal(t, want, f.contents(f.restored()))
	})
}

func TestAnotherStoreIsRefused(t *testing.T) {
	f, other := newFixture(t), newFixture(t)
	_, err := f.try(Local(other.db), Options{})
	require.NoError(t, err, "an empty store lays no claim to a place")
	f.write("a", 100)
	f.backUp(Options{})
	for _, samples := range []int{0, 1000} {
		other.write("b", samples)
		_, err = f.try(Local(other.db), Options{Keep: Keep{Count: 1}})
		require.ErrorContains(t, err, "holds another store")
	}
	require.Equal(t, []int{1, 2}, f.whole())
	f.requireLatestIsTheStore()
	_, err = f.try(Local(f.restored()), Options{})
	require.NoError(t, err, "a restored store is the same")
}

func TestPlacesThatAreNotForBackups(t *testing.T) {
	f, own := newFixture(t), simbucket.New()
	f.withBucket(own, 0)
	require.NoError(t, f.db.Ship(t.Context()))
	backUpTo := func(p *Place) error {
		_, err := p.BackUp(t.Context(), Local(f.db), Options{})
		return err
	}
	for _, want := range []string{"has lease in it", "a node's bucket.prefix"} {
		own.TakeWrites()
		require.ErrorContains(t, backUpTo(InBucket("own", own.Connect, f.reach())), want)
		require.Empty(t, own.TakeWrites())
		f.write("a", 10)
		require.NoError(t, f.db.Merge(t.Context()))
	}

	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	require.NoError(t, vfs.WriteFile(vfs.Disk{}, filepath.Join(dir, manifest.FileName), bytes.NewReader(new(manifest.Manifest).Encode())))
	require.NoError(t, os.Symlink(dir, link))
	require.ErrorContains(t, backUpTo(InFolder(dir, f.reach())), "is a data directory")
	require.ErrorContains(t, backUpTo(InFolder(filepath.Join(link, "a", "b"), f.reach())), "lies within the store")
	require.NoDirExists(t, filepath.Join(dir, "a"))

	// Nor does a node take the place of backups for its own.
	f.backUp(Options{})
	options := storeOptions(simfs.New())
	options.Bucket = bucket.New(f.objects.Connect, bucket.Options{Timeout: time.Minute})
	_, err := store.Open(t.Context(), dataDir, options)
	require.ErrorContains(t, err, "it holds backups")
}

func TestOneWriterAtATime(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	f.backUp(Options{})
	patient := f.reach()
	patient.Lease = 6 * time.Second // it ends with the holder's answer
	_, err := f.try(func(ctx context.Context) (State, error) {
		_, err := InBucket("dest", f.objects.Connect, patient).BackUp(ctx, Local(f.db), Options{})
		require.ErrorIs(t, err, ErrBusy)
		_, err = InBucket("dest", f.objects.Connect, patient).Prune(ctx, PruneOptions{Keep: Keep{Count: 1}})
		require.ErrorIs(t, err, ErrBusy)
		return Local(f.db)(ctx)
	}, Options{})
	require.NoError(t, err)
	require.Equal(t, []int{1, 2}, f.whole())
}

func TestABackupThatSleptThroughAPruneDoesNotCount(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	f.backUp(Options{})
	f.write("b", 100)
	sleepy := f.reach()
	sleepy.Lease = 9 * time.Second // it answers no knock in the other's time
	var pruned atomic.Bool
	f.objects.SetHook(func(op simbucket.Op) error {
		isLastFile := op.Kind == "put" && strings.HasPrefix(op.Name, fileFolder+manifest.FileName)
		for isLastFile && !pruned.Load() {
			_, err := f.place().Prune(t.Context(), PruneOptions{Keep: Keep{Count: 1}})
			pruned.Store(!errors.Is(err, ErrBusy))
		}
		return nil
	})
	_, err := InBucket("dest", f.objects.Connect, sleepy).BackUp(t.Context(), Local(f.db), Options{})
	require.ErrorIs(t, err, ErrBusy)
	all, err := f.place().List(t.Context())
	require.NoError(t, err)
	require.Len(t, all, 1)
}

func TestABackupDoesNotReadEveryEarlierIndex(t *testing.T) {
	f, other := newFixture(t), newFixture(t)
	f.write("a", 10)
	for range 2 * indexesAtOnce {
		f.backUp(Options{})
	}
	f.objects.SetHook(func(op simbucket.Op) error {
		if op.Name == indexPath(1) {
			return errDown
		}
		return nil
	})
	require.EqualValues(t, 2*indexesAtOnce+1, f.backUp(Options{}).Backup.Number)

	// But it goes back as far as it takes to know whose the place is.
	f.deleteSeries(".+")
	require.NoError(t, f.db.Compact(t.Context()))
	for range indexesAtOnce + 1 {
		require.Zero(t, f.backUp(Options{}).Backup.Samples)
	}
	_, err := f.try(Local(other.db), Options{})
	require.ErrorContains(t, err, "holds another store")
}

func TestStoresOfEarlierFormats(t *testing.T) {
	for _, fixture := range []string{"store-v1", "store-v2"} {
		f, dir := newFixture(t), t.TempDir()
		require.NoError(t, os.CopyFS(dir, os.DirFS(filepath.Join("../../store/testdata", fixture))))
		options := storeOptions(vfs.Disk{})
		options.KeepRetention = true
		var err error
		f.db, err = store.Open(t.Context(), dir, options)
		require.NoError(t, err)
		require.NotEmpty(t, f.contents(f.db))
		require.Greater(t, len(blocksOf(f.backUp(Options{}).Backup)), 1)
		f.requireLatestIsTheStore()
		require.NoError(t, f.db.Close())
	}
}
