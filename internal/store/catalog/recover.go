package catalog

import (
	"context"
	"errors"
	"fmt"
	"os"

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
		return nil, fmt.Errorf("%w, in both of its copies: run \"dexor-adapter verify --rebuild\" to make one from the blocks", err)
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
			return fmt.Errorf("%s is missing, but %s is there: run \"dexor-adapter verify --rebuild\" to make one from the blocks, or move the files away to start empty",
				dir.Path(manifest.FileName), name)
		}
		if name == "chunks_head" {
			return fmt.Errorf("%s is a Prometheus data directory: give --storage.path a directory of its own, and copy the data in with \"dexor-adapter import\"", dir.Root)
		}
	}
	if err := dir.CheckNested(); err != nil {
		return err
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
