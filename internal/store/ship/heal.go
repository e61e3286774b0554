package ship

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	repairTask = "repair"
	// healEvery is how often the damage log is looked at. The directory is listed every lookEvery.
	healEvery = time.Second
	// hopelessFor is how long a block that the bucket could not repair is left alone.
	hopelessFor = time.Hour
	// lateReports is how long after a repair queries may still be reading the damaged file.
	lateReports = 10 * time.Minute
	fetchSuffix = ".fetch" + vfs.TempSuffix
)

// errNoGoodCopy reports a block that the bucket cannot repair.
var errNoGoodCopy = errors.New("the bucket has no good copy")

// healer replaces damaged and missing blocks on disk with the bucket's copies.
// It has a lock of its own, so that it does not wait for a long upload.
type healer struct {
	catalog *catalog.Catalog
	repairs prometheus.Counter

	mu       sync.Mutex // allows one pass at a time, and guards these
	lastPass time.Time
	// seen is how many damaged files that pass left.
	seen int
	// hopeless and repaired have the time of each block's last attempt.
	hopeless, repaired map[string]time.Time
}

func newHealer(c *catalog.Catalog, repairs prometheus.Counter) *healer {
	return &healer{catalog: c, repairs: repairs, hopeless: map[string]time.Time{}, repaired: map[string]time.Time{}}
}

func (h *healer) healIfDue(ctx context.Context) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	isNews := len(h.catalog.Damage.All()) != h.seen
	if !isNews && h.isWithin(h.lastPass, lookEvery) {
		return nil
	}
	return h.pass(ctx)
}

// healAll also tries the blocks that were given up on.
func (h *healer) healAll(ctx context.Context) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.hopeless)
	return h.pass(ctx)
}

func (h *healer) isWithin(since time.Time, d time.Duration) bool {
	return h.catalog.Now().Sub(since).Abs() < d
}

func (h *healer) pass(ctx context.Context) error {
	h.lastPass = time.Time{}
	st, onDisk, err := h.acquireWithFiles()
	if err != nil {
		return err
	}
	defer st.Release()
	for i, b := range st.Manifest.Blocks {
		name := st.Handles[i].Name
		isGone := !onDisk[name] && !onDisk[name+manifest.NewSuffix]
		if b.Evicted || !isGone && !h.catalog.Damage.Has(name) || h.isWithin(h.hopeless[name], hopelessFor) {
			continue
		}
		err := h.heal(ctx, st.Handles[i], b.Size, isGone)
		if errors.Is(err, errNoGoodCopy) {
			h.hopeless[name] = h.catalog.Now()
			h.catalog.Dir.Warn("Cannot repair a block from the bucket", fmt.Errorf("%s: %w", name, err))
		} else if err != nil {
			return fmt.Errorf("fetch %s again: %w", name, err)
		}
	}
	h.lastPass, h.seen = h.catalog.Now(), len(h.catalog.Damage.All())
	return nil
}

func (h *healer) acquireWithFiles() (st *catalog.State, onDisk set, _ error) {
	err := h.catalog.Still(func(*catalog.State, []string) error {
		names, err := h.catalog.Dir.FS.List(h.catalog.Dir.Root)
		if err != nil {
			return err
		}
		onDisk = setOf(names)
		st, err = h.catalog.Acquire()
		return err
	})
	return st, onDisk, err
}

func (h *healer) heal(ctx context.Context, handle *catalog.Handle, size int64, isGone bool) error {
	name := handle.Name
	if !isGone && checkPages(ctx, handle) == nil {
		if !h.isWithin(h.repaired[name], lateReports) {
			return fmt.Errorf("%w: the file is as it was written", errNoGoodCopy)
		}
		h.forget(name)
		return nil
	}
	dir := h.catalog.Dir
	defer func() { _ = dir.FS.Remove(dir.Path(name + fetchSuffix)) }() // it is gone if it was installed
	err := h.fetch(ctx, name, size)
	switch {
	case errors.Is(err, bucket.ErrNotFound), errors.Is(err, bucket.ErrDiffers):
		return fmt.Errorf("%w: %w", errNoGoodCopy, err)
	case catalog.IsDamage(err) && handle.File == nil:
		// A damaged copy is better than none.
		if err := h.install(name); err != nil {
			return err
		}
		return fmt.Errorf("%w: %w", errNoGoodCopy, err)
	case catalog.IsDamage(err):
		return fmt.Errorf("%w: %w", errNoGoodCopy, err)
	case err != nil:
		return err
	}
	if err := h.install(name); err != nil {
		return err
	}
	h.forget(name)
	h.repaired[name] = h.catalog.Now()
	h.repairs.Inc()
	_ = level.Warn(dir.Logger).Log("msg", "Replaced a damaged or missing block with the bucket's copy; nothing is lost", "file", dir.Path(name))
	return nil
}

// fetch downloads a block beside its place, and checks every page of it.
func (h *healer) fetch(ctx context.Context, name string, size int64) error {
	found, err := h.catalog.Bucket.Size(ctx, name)
	if err != nil {
		return err
	}
	if found != size {
		return bucket.ErrDiffers
	}
	f, err := h.catalog.Dir.FS.Create(h.catalog.Dir.Path(name + fetchSuffix))
	if err != nil {
		return err
	}
	// After a sync, closing has nothing left to say.
	defer f.Close()
	if err := h.catalog.Bucket.Download(ctx, name, size, f); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	r, err := block.New("bucket object "+name, size, h.catalog.Cache, nil).Reader(f)
	if err != nil {
		return err
	}
	defer r.Close()
	return r.CheckPages()
}

// install puts a fetched block in its place, if the store still has one for it.
func (h *healer) install(name string) error {
	dir := h.catalog.Dir
	err := h.catalog.Still(func(st *catalog.State, _ []string) error {
		if !setOf(st.Manifest.Files(manifest.IsOnDisk))[name] {
			return nil
		}
		if err := dir.FS.Rename(dir.Path(name+fetchSuffix), dir.Path(name)); err != nil {
			return err
		}
		return dir.FS.SyncDir(dir.Root)
	})
	if err != nil {
		return err
	}
	return h.catalog.Commit(catalog.Update{Edit: func(*manifest.Manifest) {}, Reopen: []string{name}})
}

// forget drops the report and the remains of a block that is whole again.
func (h *healer) forget(name string) {
	dir := h.catalog.Dir
	err := dir.FS.Remove(dir.Path(filepath.Join(catalog.DamagedDir, name)))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		dir.Warn("Could not remove the remains of a block that has been repaired", err)
	}
	h.catalog.Damage.Forget(name)
}

// PrepareSalvage repairs what the bucket can. Unless it returns nil, nothing
// may be salvaged: the bucket may have a good copy, or be the wrong one.
func (s *Shipper) PrepareSalvage(ctx context.Context) error {
	defer s.Pause()()
	m, err := s.manifest()
	if err != nil || !s.hasDamagedBlock(m) {
		return err
	}
	if _, err := s.admitted(ctx); err != nil {
		return fmt.Errorf("nothing was salvaged, as the bucket may have good copies: %w", err)
	}
	if err := s.healer.healAll(ctx); err != nil {
		return fmt.Errorf("nothing was salvaged, as the bucket may have good copies: %w", err)
	}
	if !s.hasDamagedBlock(m) {
		return nil
	}
	// Damage has kept superseded objects, which may hold what is about to be given up.
	return s.edit(func(_ *manifest.Manifest, l *ledger) { l.restartDelay(s.Catalog.Now()) })
}
