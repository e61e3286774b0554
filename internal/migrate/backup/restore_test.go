package backup

import (
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestChooseByTime(t *testing.T) {
	f, backups := withBackups(t, 3)
	for at, want := range map[time.Time]uint64{{}: 3, backups[1].Time: 2, backups[1].Time.Add(-time.Millisecond): 1, f.now.Add(day): 3} {
		chosen, err := f.place().Choose(t.Context(), at)
		require.NoError(t, err)
		require.Equal(t, want, chosen.Number)
	}
	_, err := f.place().Choose(t.Context(), time.UnixMilli(0))
	require.ErrorContains(t, err, "the first is backup 1 of 2026-01-02")
}

func TestPowerCutAtAnyStepOfARestore(t *testing.T) {
	f, backups := withBackups(t, 1)
	f.write("b", 100)
	latest, want := f.backUp(Options{}).Backup, f.contents(f.db)
	fs, random := simfs.New(), rand.New(rand.NewPCG(1, 1))
	var disks []*simfs.FS
	fs.SetHook(func(simfs.Op) simfs.Verdict {
		disks = append(disks, fs.Crash(random, 0, 0), fs.Crash(random, 0.5, 0.5), fs.Crash(random, 1, 1))
		return simfs.Proceed
	})
	_, err := f.place().Restore(t.Context(), latest, fs, dataDir)
	require.NoError(t, err)
	require.Equal(t, want, f.contents(f.open(fs.Crash(random, 0, 0))))

	refused := 0
	for i, disk := range disks {
		db, err := store.Open(t.Context(), dataDir, storeOptions(disk.Crash(random, 1, 1)))
		if err == nil {
			names, _ := disk.List(dataDir)
			if hasBegun := len(names) > 1; hasBegun {
				require.Equal(t, want, f.contents(db))
			}
			require.NoError(t, db.Close())
			continue
		}
		refused++
		require.ErrorContains(t, err, "is only half restored")
		_, err = store.Rebuild(t.Context(), dataDir, storeOptions(disk))
		require.ErrorContains(t, err, "is only half restored")
		// The operator may have chosen another backup meanwhile.
		again := []*Backup{latest, backups[0]}[i%2]
		_, err = f.place().Restore(t.Context(), again, disk, dataDir)
		require.NoError(t, err)
		names, _ := disk.List(dataDir)
		require.Len(t, names, len(again.Files))
		db = f.open(disk)
		require.Empty(t, db.Verify(t.Context(), func(int64, int64) {}))
		require.Len(t, f.contents(db), 2-i%2)
	}
	require.Greater(t, refused, 30)
}

func TestRestoreResumesWithinAFile(t *testing.T) {
	f := newFixture(t)
	f.write("large", 700_000)
	b, fs, reads := f.backUp(Options{}).Backup, simfs.New(), 0
	f.objects.SetHook(func(op simbucket.Op) error {
		if op.Kind == "get" && strings.Contains(op.Name, ".block.") {
			if reads++; reads == 2 {
				return errDown
			}
		}
		return nil
	})
	_, err := f.place().Restore(t.Context(), b, fs, dataDir)
	require.ErrorIs(t, err, errDown)
	spoilt := fs.Crash(rand.New(rand.NewPCG(1, 1)), 1, 1)
	copied, err := f.place().Restore(t.Context(), b, fs, dataDir)
	require.NoError(t, err)
	require.Equal(t, b.Bytes()-pin.PieceBytes, copied)
	require.Equal(t, f.contents(f.db), f.contents(f.open(fs)))

	require.NoError(t, vfs.WriteFile(spoilt, filepath.Join(dataDir, blocksOf(b)[0].Name+vfs.TempSuffix), strings.NewReader("wrong")))
	copied, err = f.place().Restore(t.Context(), b, spoilt, dataDir)
	require.NoError(t, err)
	require.Equal(t, b.Bytes(), copied)
}

func TestRestoreOverwritesNothing(t *testing.T) {
	f, backups := withBackups(t, 1)
	refuses := func(fs *simfs.FS, want string) {
		t.Helper()
		fs.SetHook(func(op simfs.Op) simfs.Verdict {
			require.Contains(t, []string{"mkdir", "syncdir"}, op.Kind)
			return simfs.Proceed
		})
		defer fs.SetHook(nil)
		_, err := f.place().Restore(t.Context(), backups[0], fs, dataDir)
		require.ErrorContains(t, err, want)
	}
	refuses(f.fs, "is in use")
	require.NoError(t, f.db.Close())
	refuses(f.fs, "holds a store")
	// A mark does not make it the restore's own.
	require.NoError(t, vfs.WriteFile(f.fs, dataDir+"/restoring", strings.NewReader("manifest\n")))
	refuses(f.fs, "holds a store")

	fs := simfs.New()
	require.NoError(t, vfs.MakeDirs(fs, dataDir+"/lost+found"))
	require.NoError(t, vfs.WriteFile(fs, dataDir+"/notes", strings.NewReader("")))
	refuses(fs, "has notes in it")
	require.NoError(t, fs.Remove(dataDir+"/notes"))
	fs.SetCapacity(100)
	refuses(fs, "whose disk has 100 B free")
	fs.SetCapacity(1 << 30)
	_, err := f.place().Restore(t.Context(), backups[0], fs, dataDir)
	require.NoError(t, err)
}

func TestADamagedBackupIsNotRestored(t *testing.T) {
	f, backups := withBackups(t, 1)
	f.flip(pathOf(blocksOf(backups[0])[0]))
	fs := simfs.New()
	_, err := f.place().Restore(t.Context(), backups[0], fs, dataDir)
	require.ErrorContains(t, err, "checksum mismatch")
	_, err = store.Open(t.Context(), dataDir, storeOptions(fs))
	require.ErrorContains(t, err, "is only half restored")
}

func TestAnIndexCannotLeadOutOfTheDirectory(t *testing.T) {
	_, backups := withBackups(t, 1)
	for _, name := range []string{"../x", "a/b", "..", "", "restoring"} {
		b := *backups[0]
		b.Files = append([]File{{Name: name, SHA256: checksumOf(nil)}}, b.Files...)
		contents, err := b.encode()
		require.NoError(t, err)
		_, err = decodeIndex(1, contents)
		require.ErrorContains(t, err, "is damaged", name)
	}
}
