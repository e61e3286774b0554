package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/promdir"
)

// blockSource makes the parts of the groups on a shelf.
type blockSource struct {
	*Source
	shelf   shelf
	options *Options
	// warnedOfClash says that a series has been seen to have an external label of its own.
	warnedOfClash bool
}

func (s *Source) openBlocks(ctx context.Context, on shelf, options *Options) error {
	found := &survey{shelf: on, options: options, seen: map[string]bool{}}
	found.isNew("")
	names, err := on.list(ctx, "")
	if err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	groups, err := found.search(ctx, "", names, 0)
	if err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	s.Omissions = found.omissions
	if len(groups)+len(s.Omissions) == 0 {
		return fmt.Errorf("%s is neither a Prometheus block, with a meta.json, nor has it blocks or a wal in it or below it. "+
			"For the data of VictoriaMetrics or of another adapter, give the URL of the running server", s.Name)
	}
	groups = slices.DeleteFunc(groups, func(g *group) bool { return len(g.blocks) == 0 && !g.hasLog })
	if len(groups) == 0 {
		return errors.New(strings.Join(append(s.Omissions, s.Name+" has no block that can be imported"), "\n"))
	}
	b := &blockSource{Source: s, shelf: on, options: options}
	groups, err = b.keepApart(groups)
	if err != nil {
		return err
	}
	s.Description = b.describe(groups)
	for _, g := range groups {
		if err := b.addGroup(ctx, g); err != nil {
			return err
		}
	}
	return nil
}

// labelsOf returns what is added to the series of a block or, for nil, of the group's log.
func (b *blockSource) labelsOf(g *group, block *blockEntry) labels.Labels {
	if block == nil && len(g.blocks) > 0 {
		block = g.blocks[len(g.blocks)-1]
	}
	added := labels.EmptyLabels()
	if block != nil && !b.options.NoExternalLabels {
		added = block.meta.externalLabels()
	}
	if b.options.FolderLabel != "" {
		name := path.Base(path.Join(filepath.ToSlash(b.ID), g.dir))
		added = WithDefaults(added, labels.FromStrings(b.options.FolderLabel, name))
	}
	return added
}

// keepApart keeps tenants, or servers, from being mixed into the same series.
// It leaves out a folder within another, as the outer one cannot be given alone.
func (b *blockSource) keepApart(groups []*group) (kept []*group, _ error) {
	owners := map[string]*group{}
	for _, g := range groups {
		var keys []string
		var rival *group
		for _, block := range append([]*blockEntry{nil}, g.blocks...) {
			key := b.labelsOf(g, block).String()
			keys, rival = append(keys, key), cmp.Or(rival, owners[key])
		}
		const advice = "or add the folder's name as a label with --folder-label"
		switch {
		case rival == nil:
			kept = append(kept, g)
			for _, key := range keys {
				owners[key] = g
			}
		case g.liesIn(rival.dir):
			b.Omissions = append(b.Omissions, fmt.Sprintf("skipped the folder %s, as no label tells its series from those of the blocks above it: "+
				"give it as a source of its own, %s", g.dir, advice))
		default:
			return nil, fmt.Errorf("%s has blocks in both %s and %s, and no label tells their series apart: give one of them, %s", b.Name, rival.dir, g.dir, advice)
		}
	}
	return kept, nil
}

func (b *blockSource) describe(groups []*group) string {
	var blocks int
	var hasLog bool
	sets := map[string]bool{}
	for _, g := range groups {
		blocks += len(g.blocks)
		hasLog = hasLog || g.hasLog
		for _, block := range g.blocks {
			if added := b.labelsOf(g, block); !added.IsEmpty() {
				sets[added.String()] = true
			}
		}
	}
	text := fmt.Sprintf("%d blocks", blocks)
	if blocks == 1 {
		text = "1 block"
	}
	if hasLog {
		text += " and a write-ahead log"
	}
	if len(groups) > 1 {
		text += fmt.Sprintf(" in %d folders", len(groups))
	} else if groups[0].dir != "" {
		text += " in " + groups[0].dir
	}
	const listed = 10
	names := slices.Sorted(maps.Keys(sets))
	if len(names) > listed {
		names = append(names[:listed], fmt.Sprintf("and %d more", len(names)-listed))
	}
	if len(names) == 0 {
		return text + ", without external labels"
	}
	return text + ", with the labels " + strings.Join(names, ", ")
}

func (b *blockSource) addGroup(ctx context.Context, g *group) error {
	if g.hasLog {
		return b.addDataDir(ctx, g)
	}
	for _, entry := range g.blocks {
		b.addBlock(g, entry, func(ctx context.Context, read func(*tsdb.Block) error) error {
			return b.shelf.withLocal(ctx, entry.dir, func(local string) error {
				block, err := tsdb.OpenBlock(b.options.Logger, local, nil, nil)
				if err != nil {
					return unreadable{err}
				}
				defer block.Close()
				return read(block)
			})
		})
	}
	return nil
}

// addDataDir opens everything at once, since a running Prometheus moves samples
// from its log to blocks, and from blocks to larger ones.
func (b *blockSource) addDataDir(ctx context.Context, g *group) error {
	root := b.shelf.(folder)
	var blockDirs []string
	for _, entry := range g.blocks {
		blockDirs = append(blockDirs, root.path(entry.dir))
	}
	dir, err := promdir.OpenWith(ctx, root.path(g.dir), blockDirs, b.options.Logger)
	if err != nil {
		return err
	}
	b.closers = append(b.closers, dir.Close)
	if err := b.checkUnchanged(ctx, g); err != nil {
		return err
	}
	for _, loss := range dir.Losses {
		b.Omissions = append(b.Omissions, fmt.Sprintf("in %s, %s", root.path(g.dir), loss))
	}
	for i, entry := range g.blocks {
		if dir.Blocks[i] != nil {
			b.addBlock(g, entry, func(_ context.Context, read func(*tsdb.Block) error) error { return read(dir.Blocks[i]) })
		}
	}
	b.LogBytes += dir.LogBytes
	const logBytesPerSample = 8
	b.Parts = append(b.Parts, Part{Size: dir.LogBytes/logBytesPerSample + 1, Read: func(ctx context.Context, sink Sink) error {
		r := &blockReader{blockSource: b, added: b.labelsOf(g, nil), sink: sink}
		return r.readLog(ctx, dir)
	}})
	return nil
}

// checkUnchanged fails for a new block, which may have samples that the copy of the log no longer has.
func (b *blockSource) checkUnchanged(ctx context.Context, g *group) error {
	names, err := b.shelf.list(ctx, g.dir)
	if slices.ContainsFunc(names, func(name string) bool {
		return isBlockName(name) && !strings.Contains(name, ".tmp") && !slices.Contains(g.names, name)
	}) {
		return fmt.Errorf("%s got a new block while it was being opened: run the command again", b.Name)
	}
	return err
}

// unreadable is a fault of one block, which does not keep the others from being read.
type unreadable struct{ error }

func (b *blockSource) addBlock(g *group, entry *blockEntry, withBlock func(context.Context, func(*tsdb.Block) error) error) {
	if !b.options.overlaps(entry.meta.MinTime, entry.meta.MaxTime) {
		return
	}
	read := func(ctx context.Context, sink Sink) error {
		r := &blockReader{blockSource: b, added: b.labelsOf(g, entry), sink: sink}
		err := withBlock(ctx, func(block *tsdb.Block) error {
			b.Bytes += block.Size()
			return r.readBlock(ctx, block)
		})
		name := path.Join(g.dir, entry.meta.ULID.String())
		if fault, ok := errors.AsType[unreadable](err); ok && ctx.Err() == nil {
			sink.Omit(fmt.Sprintf("block %s: %v", name, fault.error))
		} else if err != nil {
			return fmt.Errorf("block %s: %w", name, err)
		}
		return nil
	}
	// A delete in Prometheus changes a block, and its count of tombstones.
	id := fmt.Sprint(entry.dir, " ", entry.meta.ULID, " ", entry.meta.Stats.NumTombstones)
	b.Parts = append(b.Parts, Part{ID: id, Repeatable: true, Size: int64(entry.meta.Stats.NumSamples) + 1, Read: read})
}
