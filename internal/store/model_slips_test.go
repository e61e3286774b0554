package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// slip makes one of an operator's mistakes, and applies the documented remedy.
func (m *machine) slip() {
	slips := map[string]func(*machine){
		"change retention": (*machine).changeRetention,
		"six minutes":      (*machine).sixMinutesForAWhile,
		"tiny size":        (*machine).tinySizeForAWhile,
		"older files":      (*machine).copyOlderFiles,
		"lose manifest":    (*machine).loseManifest,
		"needless rebuild": (*machine).rebuildHealthy,
		"interrupt":        (*machine).interruptMerge,
		"restore":          (*machine).goBackToBackup,
	}
	if m.bucket != nil {
		slips["foreign object"] = (*machine).addForeignObject
		slips["flip bit"] = (*machine).flipBitOfUploadedBlock
		slips["lose disk"] = (*machine).loseDisk
		slips["restore beside bucket"] = (*machine).restoreBesideBucket
	} else {
		slips["salvage"] = (*machine).salvageAndRestore
	}
	name := pick(m.generator, slices.Sorted(maps.Keys(slips))...)
	m.troubled.Add(1)
	m.do(name, slips[name])
	m.troubled.Add(1)
	m.requireVisible(m.store)
}

func (m *machine) setRetention(next keeping) {
	// What has expired in the head is the latest write, and may rightly come back.
	if next != sixMinutes && len(m.graces) == 0 || m.IntN(2) == 0 || m.headHasExpired() {
		m.ok(m.store.Flush(m.Context()))
	}
	m.followCuts()
	m.expire(m.now())
	m.retain(next, m.now())
	if m.IntN(2) == 0 {
		m.store.Apply(m.options(m.fs).Settings)
	} else {
		m.reopen()
	}
}

// headHasExpired errs towards yes.
func (m *machine) headHasExpired() bool {
	_, protectedForEver := m.graces[keeping{}]
	return m.keeping.expires() && !protectedForEver
}

func (m *machine) changeRetention() { m.setRetention(keepings[m.IntN(len(keepings)-1)]) }

// liftSizeLimit is for slips that may bring back what a cut has taken.
func (m *machine) liftSizeLimit() {
	next := m.keeping
	next.size = 0
	m.setRetention(next)
}

func (m *machine) sixMinutesForAWhile() {
	before := m.keeping
	m.setRetention(sixMinutes)
	m.doOneOf("wait")
	for range 3 {
		m.doOneOf("write", "flush", "merge", "crash", "delete")
		m.query()
	}
	m.setRetention(before)
}

func (m *machine) tinySizeForAWhile() {
	m.ok(m.store.Close())
	options := m.options(m.fs)
	options.Retention.Size = 100
	m.openWith(options)
	m.doOneOf("wait")
	m.doOneOf("merge", "flush")
	m.ok(m.store.Flush(m.Context()))
	m.crash()
}

// settle leaves nothing on disk that blocks alone cannot account for.
func (m *machine) settle() {
	m.doOneOf("flush")
	m.doOneOf("clean")
}

func (m *machine) rebuild() {
	report, err := Rebuild(m.Context(), testDir, m.options(m.fs))
	m.ok(err)
	require.Empty(m, report.Conflicts, "after %v", m.history)
	m.open()
	require.Empty(m, m.store.Verify(m.Context(), noProgress), "after %v", m.history)
}

func (m *machine) copyOlderFiles() {
	m.liftSizeLimit()
	m.settle()
	dir := fmt.Sprint("/older", len(m.history))
	m.ok(m.store.Snapshot(m.Context(), dir, true))
	for range 6 {
		m.doOneOf("write", "write", "resend", "flush", "merge", "import")
	}
	m.ok(m.store.Close())
	names := []string{manifest.FileName}
	if m.IntN(2) == 0 {
		names, _ = m.fs.List(dir)
	}
	copyFiles(m, m.fs, dir, testDir, names...)
	// Beside a bucket that has moved on, the store may refuse to start.
	if s, err := Open(m.Context(), testDir, m.options(m.fs)); err == nil {
		m.ok(s.Close())
	} else {
		require.NotNil(m, m.bucket, err)
	}
	m.rebuild()
}

func (m *machine) loseManifest() {
	m.doOneOf("write")
	m.settle()
	m.doOneOf("write")
	if stats := m.store.Stats(); len(stats.Blocks) == 0 {
		return
	}
	m.ok(m.store.Close())
	m.ok(m.fs.Remove(filepath.Join(testDir, manifest.FileName)))
	m.rebuild()
	if m.bucket == nil { // nothing says what the retention was
		m.graces[keeping{}] = m.now() + grace.Milliseconds()
	}
}

func (m *machine) interruptMerge() {
	ctx, stop := context.WithCancel(m.Context())
	defer stop()
	left := 10 + m.IntN(60)
	m.fs.SetHook(func(simfs.Op) simfs.Verdict {
		left--
		if left < 0 {
			stop()
		}
		return simfs.Proceed
	})
	if err := m.store.Merge(ctx); err != nil {
		require.ErrorIs(m, err, context.Canceled)
	}
	m.fs.SetHook(nil)
	m.crash()
}

// addForeignObject puts something under the prefix that looks more or less like the store's own.
func (m *machine) addForeignObject() {
	id := manifest.FileID{Number: m.Uint64N(50), Salt: m.Uint32()}
	name := "node/" + pick(m.generator, "README", id.Name(manifest.KindBlock), "backup/"+id.Name(manifest.KindBlock), id.Name(manifest.KindBlock)+".bak")
	// Without a manifest, the store rightly refuses a prefix that has a block.
	if m.bucket.Objects()["node/"+manifest.FileName] == nil {
		name = "node/README"
	}
	m.foreign[name] = []byte(name)
	m.ok(m.bucket.Upload(m.Context(), name, bytes.NewReader(m.foreign[name])))
}

func (m *machine) flipBitOfUploadedBlock() {
	m.doOneOf("merge")
	local := slices.DeleteFunc(slices.Clone(m.store.Stats().Blocks), func(b manifest.Block) bool { return b.Evicted })
	if len(local) == 0 {
		return
	}
	b := local[m.IntN(len(local))]
	m.ok(m.store.Close())
	m.damage(b)
	m.ok(m.store.Ship(m.Context()))
	require.Empty(m, m.store.Damage(), "after %v", m.history)
}

// damage flips a bit of a stopped store, starts it, and has it find that.
func (m *machine) damage(b manifest.Block) {
	// In a copy, as snapshots share the file.
	copyFiles(m, m.fs, testDir, testDir, b.Name())
	flip(m.fs, filepath.Join(testDir, b.Name()), m.IntN(8*int(b.Size)))
	m.open()
	m.store.Verify(m.Context(), noProgress)
}

// salvageAndRestore finds the backup of a block only after its salvage, and perhaps after deletes.
func (m *machine) salvageAndRestore() {
	m.liftSizeLimit()
	m.settle()
	blocks := m.store.Stats().Blocks
	if len(blocks) == 0 {
		return
	}
	b, backup := blocks[m.IntN(len(blocks))], fmt.Sprint("/backup", len(m.history))
	m.ok(m.store.Snapshot(m.Context(), backup, false))
	m.ok(m.store.Close())
	m.damage(b)
	m.ok(m.store.Salvage(m.Context()))
	for range 3 {
		m.doOneOf("write", "flush", "delete")
	}
	m.ok(m.store.Close())
	copyFiles(m, m.fs, backup, testDir, b.Name())
	m.ok(m.fs.Remove(filepath.Join(testDir, catalog.DamagedDir, b.Name())))
	m.rebuild()
}

func (m *machine) rebuildHealthy() {
	m.ok(m.store.Close())
	m.rebuild()
}

func (m *machine) loseDisk() {
	m.doOneOf("write")
	m.doOneOf("merge")
	m.doOneOf("compact")
	m.ok(m.store.Close())
	m.fs = simfs.New()
	m.open()
}
