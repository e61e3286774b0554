package catalog

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	// DamagedDir holds damaged files. Only the operator deletes them.
	DamagedDir = "damaged"
	// TornSuffix marks the cut end of a log in DamagedDir.
	TornSuffix = ".torn"
)

// IsDamage reports whether err is about a file whose bytes have changed.
func IsDamage(err error) bool {
	_, damaged := errors.AsType[*wire.DamageError](err)
	return damaged
}

// DamageLog is the damage found since the store was opened.
type DamageLog struct {
	dir *Dir

	mu    sync.Mutex // guards found
	found map[string]*wire.DamageError
}

// NewDamageLog returns an empty log for the files of dir.
func NewDamageLog(dir *Dir) *DamageLog {
	return &DamageLog{dir: dir, found: map[string]*wire.DamageError{}}
}

// Report records and logs damage, and says whether it is news.
func (l *DamageLog) Report(name string, damage *wire.DamageError) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.found[name] != nil {
		return false
	}
	l.found[name] = damage
	_ = level.Error(l.dir.Logger).Log("msg", "Found a damaged file; the rest stays in service. See docs/recovery.md", "err", damage)
	return true
}

// Forget drops the record of a file that has been repaired.
func (l *DamageLog) Forget(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.found, name)
}

// Has reports whether a file is known to be damaged.
func (l *DamageLog) Has(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.found[name] != nil
}

// All returns the damage, in order of file names.
func (l *DamageLog) All() (all []*wire.DamageError) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(l.found)) {
		all = append(all, l.found[name])
	}
	return all
}

// Keep reports a damaged file and links it into DamagedDir, where it outlives
// its place in the store.
func (l *DamageLog) Keep(name string, damage *wire.DamageError) error {
	isNews := l.Report(name, damage)
	if !isNews || l.dir.ReadOnly {
		return nil
	}
	if err := l.link(name); err != nil {
		return fmt.Errorf("keep a copy of %s: %w", name, err)
	}
	return nil
}

func (l *DamageLog) link(name string) error {
	dir := l.dir.Path(DamagedDir)
	if err := vfs.MakeDirs(l.dir.FS, dir); err != nil {
		return err
	}
	err := l.dir.LinkOrCopy(name, filepath.Join(dir, name))
	if err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	return l.dir.FS.SyncDir(dir)
}

// Kept lists the damaged files that the operator has not dealt with.
func (l *DamageLog) Kept() []string {
	names, _ := l.dir.FS.List(l.dir.Path(DamagedDir)) // it seldom exists
	return slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, TornSuffix) })
}

// LossWarnings warns of samples in [mint, maxt] that went with a damaged file,
// for as long as that file is kept in DamagedDir.
func (l *DamageLog) LossWarnings(losses []manifest.Loss, mint, maxt int64) (warnings annotations.Annotations) {
	for _, loss := range losses {
		if loss.MinTime > maxt || loss.MaxTime < mint {
			continue
		}
		if l.dir.ReadOnly || slices.Contains(l.Kept(), loss.File) {
			warnings.Add(fmt.Errorf("samples from about %s to %s may be missing: %s is damaged",
				FormatTime(loss.MinTime), FormatTime(loss.MaxTime), filepath.Join(l.dir.Root, DamagedDir, loss.File)))
		}
	}
	return warnings
}

// FormatTime prints a timestamp for a message.
func FormatTime(t int64) string { return time.UnixMilli(max(t, 0)).UTC().Format(time.RFC3339) }
