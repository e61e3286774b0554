package catalog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// ReadManifest returns the manifest in dir, or nil if a new store may be made there.
func ReadManifest(dir *Dir, damaged *DamageLog) (*manifest.Manifest, error) {
	contents, err := dir.ReadFile(manifest.FileName)
	if errors.Is(err, os.ErrNotExist) {
		return nil, checkEmpty(dir)
	} else if err != nil {
		return nil, err
	}
	m, err := manifest.Decode(dir.Path(manifest.FileName), contents)
	damage, isDamaged := errors.AsType[*wire.DamageError](err)
	if !isDamaged {
		return m, err
	}
	if m == nil {
		return nil, fmt.Errorf("%w, in both of its copies: restore the data directory from a snapshot or the bucket", err)
	}
	damage.Reason += " in one of its two copies; the other is in use"
	return m, damaged.Keep(manifest.FileName, damage)
}

func checkEmpty(dir *Dir) error {
	names, err := dir.FS.List(dir.Root)
	if err != nil {
		return err
	}
	for _, name := range names {
		if f, ours := manifest.ParseName(name); ours && !f.Temporary && f.Kind != manifest.KindAnnex {
			return fmt.Errorf("%s is missing, but %s is there: restore the data directory from a snapshot, or move its files away to start empty",
				dir.Path(manifest.FileName), name)
		}
		if name == "chunks_head" {
			return fmt.Errorf("%s is a Prometheus data directory: give --storage.path a directory of its own, and copy the data in with \"dexor-adapter import\"", dir.Root)
		}
	}
	if dir.ReadOnly {
		return fmt.Errorf("%s (--storage.path) holds no store: it has no file %q", dir.Root, manifest.FileName)
	}
	return nil
}

// CheckBlocks refuses blocks of a newer format. Damaged ones are reported, and
// fail only the queries that need them.
func (c *Catalog) CheckBlocks(ctx context.Context) error {
	for _, h := range c.Current().Handles {
		switch {
		case errors.Is(h.Err, os.ErrNotExist):
			c.Damage.BlockDamaged(h, &wire.DamageError{File: c.Dir.Path(h.Name), Reason: "it is missing"})
		case h.Err != nil && !c.Dir.ReadOnly:
			return h.Err
		case h.Err == nil && h.File != nil:
			if _, err := h.Reader(ctx); err != nil && !IsDamage(err) {
				return err
			}
		}
	}
	return nil
}

// Recover clears away what a crash left, and returns the log segments to replay.
func (c *Catalog) Recover() (segments []string, _ error) {
	names, err := c.Dir.FS.List(c.Dir.Root)
	if err != nil {
		return nil, err
	}
	m := c.Current().Manifest
	var leftovers []string
	named := m.Files(manifest.IsOnDisk)
	for _, name := range names {
		f, ours := manifest.ParseName(name)
		switch {
		case !ours:
		case f.Kind == manifest.KindSegment && f.ID.Number >= m.FirstSegment:
			segments = append(segments, name)
		case !slices.Contains(named, name):
			leftovers = append(leftovers, name)
		}
		c.Dir.SkipTo(f.ID.Number + 1)
	}
	if c.Dir.ReadOnly {
		return segments, nil
	}
	// A crash may have left the manifest in place but not durable. It must
	// be before anything that an older one names is removed.
	if !slices.Contains(names, manifest.FileName) || len(c.Damage.All()) > 0 {
		err = c.Edit(func(*manifest.Manifest) {})
	} else {
		err = c.Dir.FS.SyncDir(c.Dir.Root)
	}
	if err != nil {
		return nil, fmt.Errorf("the data directory %s (--storage.path) must be writable: %w", c.Dir.Root, err)
	}
	c.Dir.Remove(leftovers...)
	return segments, nil
}
