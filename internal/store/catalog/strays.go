package catalog

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// SetAsideDir holds files that the manifest could not account for. Only the operator deletes them.
const SetAsideDir = "set-aside"

// emptySegmentBytes is a log segment's header and seal.
const emptySegmentBytes = 2 * wire.HeaderSize

// inventory sorts the numbered files of a directory by what is to become of them.
type inventory struct {
	// segments is the log to replay.
	segments []string
	// unrenamed are named by the manifest, and lack their final names.
	unrenamed []string
	// leftovers were never committed, or are proved to be superseded.
	leftovers []string
	// strays are the rest: the manifest is not the one that they were written under.
	strays []string
}

func takeInventory(dir *Dir, m *manifest.Manifest, names []string) (inv inventory) {
	named, present, obsolete := setOf(m.Files(manifest.IsOnDisk)), setOf(names), setOf(m.Obsolete)
	for name := range named {
		if !present[name] && !present[name+manifest.NewSuffix] {
			obsolete = nil // what superseded them may be the very file that is missing
		}
	}
	for _, name := range names {
		f, ours := manifest.ParseName(name)
		final, isNew := strings.CutSuffix(name, manifest.NewSuffix)
		switch {
		case !ours, named[name]:
		case isNew && named[final] && !present[final]:
			inv.unrenamed = append(inv.unrenamed, final)
		case f.Temporary, obsolete[name]:
			inv.leftovers = append(inv.leftovers, name)
		case f.Kind == manifest.KindSegment && f.ID.Number >= m.FirstSegment:
			inv.segments = append(inv.segments, name)
		case f.Kind == manifest.KindSegment && dir.isAtMost(name, emptySegmentBytes):
			inv.leftovers = append(inv.leftovers, name)
		default:
			inv.strays = append(inv.strays, name)
		}
	}
	return inv
}

func (d *Dir) isAtMost(name string, limit int64) bool {
	f, err := d.FS.Open(d.Path(name))
	if err != nil {
		return false
	}
	defer f.Close()
	size, err := f.Size()
	return err == nil && size <= limit
}

// MoveFiles moves files between two folders of the directory, where "" is its top.
// A file of the same name there is the same file.
func (d *Dir) MoveFiles(from, to string, names []string) error {
	if len(names) == 0 {
		return nil
	}
	if err := vfs.MakeDirs(d.FS, d.Path(to)); err != nil {
		return err
	}
	// Linked and then removed, as a power cut may keep only one half of a rename between folders.
	for _, name := range names {
		err := d.LinkOrCopy(filepath.Join(from, name), d.Path(filepath.Join(to, name)))
		if errors.Is(err, os.ErrExist) {
			err = d.keepLarger(filepath.Join(from, name), filepath.Join(to, name))
		}
		if err != nil {
			return err
		}
	}
	if err := d.FS.SyncDir(d.Path(to)); err != nil {
		return err
	}
	for _, name := range names {
		if err := d.FS.Remove(d.Path(filepath.Join(from, name))); err != nil {
			return err
		}
	}
	return d.FS.SyncDir(d.Path(from))
}

// keepLarger replaces to with from if that is longer, as a copy that was cut short is not.
func (d *Dir) keepLarger(from, to string) error {
	f, err := d.FS.Open(d.Path(from))
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil || !d.isAtMost(to, size-1) {
		return err
	}
	return vfs.WriteFile(d.FS, d.Path(to), io.NewSectionReader(f, 0, size))
}

// SetAside returns the paths of the files that the manifest could not account
// for, and that the operator has not dealt with.
func (c *Catalog) SetAside() (paths []string) {
	names, _ := c.Dir.FS.List(c.Dir.Path(SetAsideDir)) // it seldom exists
	for _, name := range names {
		paths = append(paths, filepath.Join(c.Dir.Root, SetAsideDir, name))
	}
	for _, name := range c.unmoved {
		paths = append(paths, c.Dir.Path(name))
	}
	return paths
}

// SetAsideAdvice says what such files are, and what to do about them.
const SetAsideAdvice = "the manifest does not account for them, as when an older manifest or snapshot was copied over the data directory. " +
	"Their samples are not served. To take them back, stop the server and run \"dexor-adapter verify --rebuild\"; if they are not wanted, delete them"

// Recover clears away what a crash left, sets aside what the manifest cannot
// account for, and returns the log segments to replay.
func (c *Catalog) Recover() (segments []string, _ error) {
	names, err := c.Dir.FS.List(c.Dir.Root)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		f, _ := manifest.ParseName(name)
		c.Dir.SkipTo(f.ID.Number + 1)
	}
	inv := takeInventory(c.Dir, c.Current().Manifest, names)
	if c.Dir.ReadOnly {
		c.unmoved = inv.strays
		return inv.segments, nil
	}
	if err := c.tidyUp(&inv, slices.Contains(names, manifest.FileName)); err != nil {
		return nil, fmt.Errorf("the data directory %s (--storage.path) must be writable: %w", c.Dir.Root, err)
	}
	if paths := c.SetAside(); len(paths) > 0 {
		_ = level.Error(c.Dir.Logger).Log("msg", "Files are set aside: "+SetAsideAdvice, "files", len(paths), "dir", c.Dir.Path(SetAsideDir))
	}
	return inv.segments, nil
}

func (c *Catalog) tidyUp(inv *inventory, hasManifest bool) error {
	// A crash may have left the manifest in place but not durable. It must
	// be before anything that an older one names is removed.
	if err := c.Dir.FS.SyncDir(c.Dir.Root); err != nil {
		return err
	}
	c.Dir.giveFinalNames(inv.unrenamed)
	c.edits.obsolete = c.Dir.removeForGood(inv.leftovers)
	if err := c.Dir.MoveFiles("", SetAsideDir, inv.strays); err != nil {
		return err
	}
	if !hasManifest || len(inv.strays) > 0 || len(c.Damage.All()) > 0 {
		return c.Edit(func(*manifest.Manifest) {})
	}
	if c.isNewID {
		// Any later commit does it too, so a full disk need not stop the start.
		if err := c.Edit(func(*manifest.Manifest) {}); err != nil {
			c.Dir.Warn("Could not bring the manifest to the new format yet", err)
		}
	}
	return nil
}
