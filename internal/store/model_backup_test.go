package store

import (
	"context"
	"errors"
	"maps"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func (o *oracle) copy() oracle {
	c := *o
	c.stored, c.graces = o.stored.clone(), maps.Clone(o.graces)
	return c
}

func (m *machine) backupPlace() *backup.Place {
	if m.backups == nil {
		m.backups = simbucket.New()
	}
	return backup.InBucket("backups", m.backups.Connect, backup.Reach{Lease: 30 * time.Millisecond})
}

// backUp has the store go on while its pinned state is copied, and returns the model of that state.
func (m *machine) backUp(meanwhile ...string) (pinned oracle) {
	if m.IntN(3) == 0 {
		m.cutBackupOff()
	}
	node := func(ctx context.Context) (backup.State, error) {
		state, err := backup.Local(m.store)(ctx)
		pinned = m.copy()
		for range m.IntN(4) {
			m.doOneOf(meanwhile...)
		}
		return state, err
	}
	_, err := m.backupPlace().BackUp(m.Context(), node, backup.Options{Keep: backup.Keep{Count: 2}, Now: m.options(m.fs).Now})
	m.ok(err)
	return pinned
}

var errOutage = errors.New("the place of the backups is down")

// cutBackupOff checks that a run which ends at any request harms no backup.
func (m *machine) cutBackupOff() {
	place := m.backupPlace()
	var left atomic.Int64
	left.Store(m.Int64N(60))
	m.backups.SetHook(func(simbucket.Op) error {
		if left.Add(-1) < 0 {
			return errOutage
		}
		return nil
	})
	_, err := place.BackUp(m.Context(), backup.Local(m.store), backup.Options{Keep: backup.Keep{Count: 1}, Now: m.options(m.fs).Now})
	m.backups.SetHook(nil)
	if err != nil {
		require.ErrorIs(m, err, errOutage)
	}
	if len(m.backups.Names()) == 0 {
		return
	}
	all, err := place.Verify(m.Context())
	m.ok(err)
	for _, b := range all {
		m.ok(b.Fault)
	}
}

// restoreLatest returns a new disk, which has lost power during the restore and after it.
func (m *machine) restoreLatest() *simfs.FS {
	place, fs := m.backupPlace(), simfs.New()
	latest, err := place.Choose(m.Context(), time.Time{})
	m.ok(err)
	cut, left := simfs.New(), m.IntN(40)
	fs.SetHook(func(simfs.Op) simfs.Verdict {
		if left--; left == 0 {
			cut = fs.Crash(m.Rand, 0.5, 0.5)
		}
		return simfs.Proceed
	})
	_, err = place.Restore(m.Context(), latest, fs, testDir)
	m.ok(err)
	if _, err := place.Restore(m.Context(), latest, cut, testDir); err != nil {
		require.ErrorContains(m, err, "holds a store", "the power was cut at its very end")
	}
	return cut.Crash(m.Rand, 0, 0)
}

// backUpAndCheck opens the backup without a bucket, whether the store has one or not.
func (m *machine) backUpAndCheck() {
	pinned := m.backUp("write", "import", "delete", "merge", "compact", "clean")
	options := m.options(m.restoreLatest())
	options.Bucket = nil
	restored := mustOpen(m, testDir, options)
	got, _, err := readAll(restored)
	m.ok(err)
	m.ok(pinned.visible(m.now()).diff(got))
	require.Empty(m, restored.Verify(m.Context(), noProgress), "after %v", m.history)
}

// goBackToBackup loses the disk and all since the backup. A store with a bucket goes on with a new one.
func (m *machine) goBackToBackup() {
	pinned := m.backUp("write", "import", "delete", "merge", "compact", "clean")
	m.ok(m.store.Close())
	m.fs, m.oracle = m.restoreLatest(), pinned
	if m.bucket != nil {
		m.bucket, m.foreign = newFaultyBucket(), map[string][]byte{}
	}
	m.open()
}

// restoreBesideBucket keeps what the backup and the old bucket have, less what was deleted since.
func (m *machine) restoreBesideBucket() {
	m.liftSizeLimit()
	m.settle()
	m.backUp("write", "import", "delete", "merge")
	m.doOneOf("merge")
	m.ok(m.store.Close())
	m.fs = m.restoreLatest()
	if s, err := Open(m.Context(), testDir, m.options(m.fs)); err == nil {
		m.ok(s.Close())
		m.open()
	} else {
		require.ErrorContains(m, err, "it has moved on")
		m.rebuild()
	}
}
