package backup

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// withBackups returns a fixture with one backup a day, each with a block of its own.
func withBackups(t *testing.T, count int) (f *fixture, backups []*Backup) {
	f = newFixture(t)
	for range count {
		f.write("a", 100)
		require.NoError(t, f.db.Merge(t.Context()))
		backups = append(backups, f.backUp(Options{}).Backup)
	}
	return f, backups
}

func (f *fixture) prune(options PruneOptions) (Pruned, error) {
	options.Now = f.now.Add(time.Hour)
	return f.place().Prune(f.Context(), options)
}

func TestPruneKeepsWhatEitherBoundKeeps(t *testing.T) {
	for keep, want := range map[Keep][]int{
		{Count: 2}: {4, 5}, {Count: 9}: {1, 2, 3, 4, 5}, {Age: 3 * day}: {3, 4, 5}, {Age: time.Second}: {5},
		{Count: 2, Age: 3 * day}: {3, 4, 5}, {Count: 4, Age: day}: {2, 3, 4, 5},
	} {
		f, _ := withBackups(t, 5)
		f.objects.Set(fileFolder+"notes.txt", nil)
		f.objects.Set(fileFolder+"leftover."+strings.Repeat("0", 64), nil)
		f.objects.TakeWrites()
		announced, err := f.prune(PruneOptions{Keep: keep, DryRun: true})
		require.NoError(t, err)
		require.Empty(t, f.objects.TakeWrites())
		pruned, err := f.prune(PruneOptions{Keep: keep})
		require.NoError(t, err)
		require.Equal(t, announced, pruned)
		require.Equal(t, want, f.whole(), "%+v", keep)

		inv, err := f.place().takeInventory(t.Context(), allBackups)
		require.NoError(t, err)
		needed := map[string]bool{"notes.txt": true}
		for _, b := range inv.backups {
			for _, file := range b.Files {
				needed[file.object()] = true
			}
		}
		require.Equal(t, needed, inv.objects)
	}
}

func TestPruneLeavesAWholeBackup(t *testing.T) {
	lastOwnFile := func(backups []*Backup) string { return pathOf(*backups[2].file("manifest")) }
	t.Run("the latest has rotted", func(t *testing.T) {
		f, backups := withBackups(t, 3)
		f.flip(lastOwnFile(backups))
		_, err := f.prune(PruneOptions{Keep: Keep{Count: 1}, Force: true})
		require.ErrorContains(t, err, "nothing is pruned")
		require.Equal(t, []int{1, 2}, f.whole())
	})
	t.Run("the latest lacks a file", func(t *testing.T) {
		f, backups := withBackups(t, 3)
		f.objects.Drop(lastOwnFile(backups))
		_, err := f.prune(PruneOptions{Keep: Keep{Count: 1}})
		require.NoError(t, err)
		require.Equal(t, []int{2}, f.whole())
		require.EqualValues(t, 2, f.latest().Number)
		require.Contains(t, f.takeWarnings(), "is passed over, as it is not whole")
	})
	t.Run("the latest has a damaged index", func(t *testing.T) {
		f, _ := withBackups(t, 3)
		f.flip(indexPath(3))
		pruned, err := f.prune(PruneOptions{Keep: Keep{Count: 1}})
		require.NoError(t, err)
		require.Zero(t, pruned.Files)
		require.Equal(t, []int{2}, f.whole())
		require.Positive(t, f.backUp(Options{Keep: Keep{Count: 1}}).Pruned.Files)
		require.Equal(t, []int{4}, f.whole())
	})
	t.Run("an index is of a newer release", func(t *testing.T) {
		f, _ := withBackups(t, 2)
		newer := sealedIndex{Version: indexVersion + 1, Backup: []byte("{}")}
		f.objects.Set(indexPath(3), []byte(`{"version": 2, "backup": {}, "sha256": "`+newer.checksum()+`"}`))
		_, err := f.prune(PruneOptions{Keep: Keep{Count: 1}})
		_, isNewer := errors.AsType[*wire.NewerError](err)
		require.True(t, isNewer, err)
	})
}

func TestAnEmptiedStoreDoesNotPushOutTheLastGoodBackup(t *testing.T) {
	f, _ := withBackups(t, 2)
	f.deleteSeries(".+")
	one := Options{Keep: Keep{Count: 1}}
	f.backUp(one) // its blocks still have all that is deleted
	require.Equal(t, []int{2, 3}, f.whole())
	require.NoError(t, f.db.Compact(t.Context()))
	f.write("a", 5)
	f.backUp(one)
	require.Equal(t, []int{2, 4}, f.whole())
	require.Contains(t, f.takeWarnings(), "prune with --force")
	f.latest()
	require.Contains(t, f.takeWarnings(), "give --at 2026-01-03T00:00:00.000Z")
	_, err := f.prune(PruneOptions{Keep: one.Keep, Force: true})
	require.NoError(t, err)
	require.Equal(t, []int{4}, f.whole())
}

func TestTheLatestDoesNotDependOnTheClock(t *testing.T) {
	f, _ := withBackups(t, 1)
	f.now = f.now.AddDate(-10, 0, 0)
	f.write("b", 10)
	f.backUp(Options{Keep: Keep{Count: 1}})
	f.requireLatestIsTheStore()
}
