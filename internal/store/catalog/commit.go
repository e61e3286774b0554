package catalog

import (
	"errors"
	"os"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

// Update is one atomic step of a store.
type Update struct {
	// Check, if it is not nil, may refuse it, given the manifest that it would update.
	Check func(*manifest.Manifest) error
	// Written are new samples, which become the latest change, of the given Kind.
	Written []*Staged
	Kind    order.Kind
	// Edit, if it is not nil, changes a copy of the manifest.
	Edit func(*manifest.Manifest)
	// Created are sealed blocks and annexes that Edit starts to name. They and
	// the Written are removed if the update fails.
	Created []string
	// Flushed, if not nil, is a head that they replace, and Segments is its log.
	Flushed  *head.Head
	Segments []string
	// Reopen names blocks whose files have been replaced.
	Reopen []string
}

// Edit durably changes the manifest.
func (c *Catalog) Edit(edit func(*manifest.Manifest)) error { return c.Commit(Update{Edit: edit}) }

// Commit makes an update durable and visible, and removes the files that the
// manifest stops naming.
//
// New files get their final names only after it, and the manifest lists those
// that it supersedes. So no crash leaves a file with a final name that the
// manifest cannot account for, and any such file is someone's data.
func (c *Catalog) Commit(update Update) error {
	c.edits.mu.Lock()
	defer c.edits.mu.Unlock()
	created := slices.Clone(update.Created)
	for _, s := range update.Written {
		created = append(created, s.Block.Name())
	}
	old := c.Current()
	m, err := c.nextManifest(old, &update)
	if err == nil {
		err = writeManifest(c.Dir.FS, c.Dir.Root, m)
	}
	if m != nil && errors.Is(err, vfs.ErrUnsettled) {
		c.edits.doubtful = append(c.edits.doubtful, created...)
		return err
	} else if err != nil {
		DiscardStaged(update.Written)
		c.Discard(update.Created...)
		return err
	}
	c.Dir.giveFinalNames(created)
	handles := c.edits.opener.handlesFor(m, old, update.Reopen)
	c.replace(func(now *State) *State {
		heads := slices.DeleteFunc(slices.Clone(now.Heads), func(h *head.Head) bool { return h == update.Flushed })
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

func (c *Catalog) nextManifest(old *State, update *Update) (*manifest.Manifest, error) {
	switch {
	case c.Dir.ReadOnly:
		return nil, ErrReadOnly
	case old == nil:
		return nil, ErrClosed
	case update.Check != nil:
		if err := update.Check(old.Manifest); err != nil {
			return nil, err
		}
	}
	m := old.Manifest.Clone()
	m.Sequence = max(m.Sequence, c.edits.sequence)
	if err := Append(m, update.Kind, update.Written); err != nil {
		return nil, err
	}
	if update.Edit != nil {
		update.Edit(m)
	}
	c.edits.sequence = m.Sequence // even a manifest that fails may reach the disk
	m.DropSpentTombstones()
	m.NextFile = c.Dir.NextFile()
	named := setOf(m.Files(manifest.IsOnDisk))
	before := slices.Concat(c.edits.obsolete, old.Manifest.Files(manifest.IsOnDisk), update.Segments)
	m.Obsolete = slices.DeleteFunc(before, func(name string) bool { return named[name] })
	if c.BeforeCommit != nil {
		c.BeforeCommit(m)
	}
	return m, nil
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
