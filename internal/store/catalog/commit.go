package catalog

import (
	"errors"
	"os"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Change is one atomic step of a store.
type Change struct {
	// Edit changes a copy of the manifest.
	Edit func(*manifest.Manifest)
	// Created are the files from WriteBlock and WriteAnnex that it starts to name.
	// They are removed if the change fails.
	Created []string
	// Flushed, if not nil, is a head that they replace, and Segments is its log.
	Flushed  *head.Head
	Segments []string
	// Reopen names blocks whose files have been replaced.
	Reopen []string
}

// Edit durably changes the manifest.
func (c *Catalog) Edit(edit func(*manifest.Manifest)) error { return c.Commit(Change{Edit: edit}) }

// Commit makes a change durable and visible, and removes the files that the
// manifest stops naming.
//
// New files get their final names only after it, and the manifest lists those
// that it supersedes. So no crash leaves a file with a final name that the
// manifest cannot account for, and any such file is someone's data.
func (c *Catalog) Commit(change Change) error {
	if c.Dir.ReadOnly {
		return ErrReadOnly
	}
	c.edits.mu.Lock()
	defer c.edits.mu.Unlock()
	old := c.Current()
	if old == nil {
		return ErrClosed
	}
	m := c.nextManifest(old.Manifest, &change)
	err := writeManifest(c.Dir.FS, c.Dir.Root, m)
	if errors.Is(err, vfs.ErrUnsettled) {
		c.edits.doubtful = append(c.edits.doubtful, change.Created...)
		return err
	} else if err != nil {
		c.Discard(change.Created...)
		return err
	}
	c.Dir.giveFinalNames(change.Created)
	handles := c.edits.opener.handlesFor(m, old, change.Reopen)
	c.replace(func(now *State) *State {
		heads := slices.DeleteFunc(slices.Clone(now.Heads), func(h *head.Head) bool { return h == change.Flushed })
		return &State{m, handles, heads}
	})
	c.Discard(c.edits.doubtful...)
	c.edits.doubtful = nil
	c.edits.obsolete = c.Dir.removeForGood(m.Obsolete)
	if c.AfterCommit != nil {
		c.AfterCommit(m)
	}
	return nil
}

func (c *Catalog) nextManifest(old *manifest.Manifest, change *Change) *manifest.Manifest {
	m := old.Clone()
	change.Edit(m)
	m.DropSpentTombstones()
	m.NextFile = c.Dir.NextFile()
	named := setOf(m.Files(manifest.IsOnDisk))
	before := slices.Concat(c.edits.obsolete, old.Files(manifest.IsOnDisk), change.Segments)
	m.Obsolete = slices.DeleteFunc(before, func(name string) bool { return named[name] })
	if c.BeforeCommit != nil {
		c.BeforeCommit(m)
	}
	return m
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// giveFinalNames renames files that the manifest has begun to name. Where that
// fails they are read under their first names, until the next start.
func (d *Dir) giveFinalNames(names []string) {
	for _, name := range names {
		if err := d.FS.Rename(d.Path(name+manifest.NewSuffix), d.Path(name)); err != nil {
			d.Warn("Could not give a new file its final name; it stays readable", err)
		}
	}
}

// removeForGood returns those of the files that may still be there after a power cut.
func (d *Dir) removeForGood(names []string) (left []string) {
	if len(names) == 0 {
		return nil
	}
	for _, name := range names {
		if err := d.FS.Remove(d.Path(name)); err != nil && !errors.Is(err, os.ErrNotExist) {
			d.Warn("Could not remove a file that is no longer needed", err)
			left = append(left, name)
		}
	}
	if err := d.FS.SyncDir(d.Root); err != nil {
		d.Warn("Could not sync the data directory after removing files", err)
		return names
	}
	return left
}

// RecordLoss notes that samples went with a damaged file.
func (c *Catalog) RecordLoss(loss manifest.Loss) error {
	return c.EditWhileOpening(func(m *manifest.Manifest) {
		if !slices.ContainsFunc(m.Losses, func(l manifest.Loss) bool { return l.File == loss.File }) {
			m.Losses = append(m.Losses, loss)
		}
	})
}

// EditWhileOpening is Edit, but for a store that is open for reading it changes
// the manifest in memory. Nothing else may see such a store yet.
func (c *Catalog) EditWhileOpening(edit func(*manifest.Manifest)) error {
	if !c.Dir.ReadOnly {
		return c.Edit(edit)
	}
	m := c.Current().Manifest
	edit(m)
	if c.AfterCommit != nil {
		c.AfterCommit(m)
	}
	return nil
}
