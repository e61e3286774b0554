package store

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
	// damagedDir holds files that are set aside. Only the operator deletes them.
	damagedDir = "damaged"
	tornSuffix = ".torn"
)

// damageLog is the damage found since the store was opened, by file name.
type damageLog struct {
	mu    sync.Mutex
	found map[string]*wire.DamageError
}

func isDamage(err error) bool {
	_, damaged := errors.AsType[*wire.DamageError](err)
	return damaged
}

// report records and logs damage, and says whether it is news.
func (s *Store) report(name string, damage *wire.DamageError) bool {
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	if s.damage.found[name] != nil {
		return false
	}
	if s.damage.found == nil {
		s.damage.found = map[string]*wire.DamageError{}
	}
	s.damage.found[name] = damage
	_ = level.Error(s.logger).Log("msg", "Found a damaged file; the rest stays in service. See docs/durability.md", "err", damage)
	return true
}

func (s *Store) isDamaged(name string) bool {
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	return s.damage.found[name] != nil
}

// Damage returns the damage found since the store was opened.
func (s *Store) Damage() (all []*wire.DamageError) {
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.damage.found)) {
		all = append(all, s.damage.found[name])
	}
	return all
}

// setAside reports a damaged file and links it into damagedDir, where it
// outlives its place in the store.
func (s *Store) setAside(name string, damage *wire.DamageError) error {
	if !s.report(name, damage) || s.options.ReadOnly {
		return nil
	}
	dir := s.path(damagedDir)
	err := vfs.MakeDirs(s.fs, dir)
	if err == nil {
		err = s.linkOrCopy(s.path(name), filepath.Join(dir, name))
	}
	if err == nil || errors.Is(err, os.ErrExist) {
		err = s.fs.SyncDir(dir)
	}
	if err != nil {
		return fmt.Errorf("set aside %s: %w", name, err)
	}
	return nil
}

// blockDamaged bars a block from merges. Its intact pages go on serving.
func (s *Store) blockDamaged(h *handle, damage *wire.DamageError) {
	if h.file == nil {
		s.report(h.name, damage)
	} else if err := s.setAside(h.name, damage); err != nil {
		s.warn("Could not set a damaged block aside", err)
	}
}

// setAsideFiles lists the damaged files that the operator has not dealt with.
func (s *Store) setAsideFiles() []string {
	names, _ := s.fs.List(s.path(damagedDir)) // it seldom exists
	return slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, tornSuffix) })
}

// lossWarnings warns of samples in [mint, maxt] that went with a damaged file,
// for as long as that file is kept in damagedDir.
func (s *Store) lossWarnings(losses []manifest.Loss, mint, maxt int64) (warnings annotations.Annotations) {
	for _, l := range losses {
		if l.MinTime <= maxt && mint <= l.MaxTime && (s.options.ReadOnly || slices.Contains(s.setAsideFiles(), l.File)) {
			warnings.Add(fmt.Errorf("samples from about %s to %s may be missing: %s is damaged",
				formatTime(l.MinTime), formatTime(l.MaxTime), filepath.Join(s.dir, damagedDir, l.File)))
		}
	}
	return warnings
}

func formatTime(t int64) string { return time.UnixMilli(max(t, 0)).UTC().Format(time.RFC3339) }
