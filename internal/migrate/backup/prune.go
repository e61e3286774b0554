package backup

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
)

// Keep says which backups stay: each that either bound keeps. The zero value keeps all.
type Keep struct {
	Count int
	Age   time.Duration
}

func (k Keep) keepsAll() bool { return k.Count <= 0 && k.Age <= 0 }

// PruneOptions configures a prune.
type PruneOptions struct {
	Keep
	Now time.Time
	// Force also removes the last backup from before most samples went.
	Force  bool
	DryRun bool
	// verified is the number of a backup that has just been checked.
	verified uint64
}

// Pruned is what a prune removed, or would.
type Pruned struct {
	Backups []*Backup
	// Files are those that no other backup has, and the leftovers of runs that were cut off.
	Files int
}

// Prune removes the backups that are not to be kept. The latest whole one always stays.
func (p *Place) Prune(ctx context.Context, options PruneOptions) (pruned Pruned, _ error) {
	if err := p.checkMarked(ctx); err != nil {
		return pruned, err
	}
	if options.DryRun {
		return p.prune(ctx, options)
	}
	err := p.whileHolding(ctx, func(ctx context.Context) (err error) {
		pruned, err = p.prune(ctx, options)
		return err
	})
	return pruned, err
}

// prune needs the lease, but for a dry run.
func (p *Place) prune(ctx context.Context, options PruneOptions) (pruned Pruned, _ error) {
	inv, err := p.takeInventory(ctx, allBackups)
	if err != nil {
		return pruned, err
	}
	latest := latestWhole(inv.backups, anyBackup)
	if latest == nil {
		return pruned, fmt.Errorf("%s has no whole backup, so nothing is pruned", p.Name)
	}
	kept, doomed := p.sortOut(inv.backups, latest, options)
	if len(doomed) > 0 && latest.Number != options.verified {
		if err := p.verify(ctx, latest); err != nil {
			return pruned, err
		}
		if latest.Fault != nil {
			return pruned, fmt.Errorf("nothing is pruned, as the latest, %s, is not whole: %w. Take a new backup first", latest, latest.Fault)
		}
	}
	// The indexes go first, so that a prune that is cut off leaves no backup without its files.
	for _, b := range doomed {
		if err := p.remove(ctx, indexPath(b.Number), options.DryRun); err != nil {
			return pruned, err
		}
		pruned.Backups = append(pruned.Backups, b)
	}
	for _, object := range p.unneeded(inv, kept) {
		if err := p.remove(ctx, fileFolder+object, options.DryRun); err != nil {
			return pruned, err
		}
		pruned.Files++
	}
	return pruned, nil
}

// sortOut counts only whole backups. One that is not whole stays until it is older than all that the bounds keep.
func (p *Place) sortOut(all []*Backup, latest *Backup, options PruneOptions) (kept, doomed []*Backup) {
	stays, oldest := map[*Backup]bool{}, latest
	for _, b := range slices.Backward(all) {
		isYoung := options.Age > 0 && options.Now.Sub(b.Time) <= options.Age
		if b.Fault == nil && (options.keepsAll() || b == latest || len(stays) < options.Count || isYoung) {
			stays[b], oldest = true, b
		}
	}
	if larger := latestWhole(all, func(b *Backup) bool { return b.dwarfs(latest) }); larger != nil && !stays[larger] && !options.Force {
		stays[larger] = true
		p.warnf("%s is kept, as more than half of its %s samples may have been deleted since. If that was meant, prune with --force", larger, units.Count(larger.Samples))
	}
	for _, b := range all {
		if stays[b] || b.Fault != nil && b.Number > oldest.Number {
			kept = append(kept, b)
		} else {
			doomed = append(doomed, b)
		}
	}
	return kept, doomed
}

// unneeded returns the objects that a backup has written, and that none of some needs.
func (p *Place) unneeded(inv *inventory, kept []*Backup) []string {
	objects := map[string]bool{}
	for name := range inv.objects {
		if name = strings.TrimSuffix(name, bucket.SwapSuffix); objectPattern.MatchString(name) {
			objects[name] = true
		}
	}
	for _, b := range kept {
		if !b.hasIndex() {
			p.warnf("no file is removed while it is unknown which %s needs: %v", b, b.Fault)
			return nil
		}
		for _, f := range b.Files {
			delete(objects, f.object())
		}
	}
	return slices.Sorted(maps.Keys(objects))
}

func (p *Place) remove(ctx context.Context, path string, dryRun bool) error {
	if dryRun {
		return nil
	}
	return p.try(ctx, func() error {
		if err := p.answer(ctx); err != nil {
			return err
		}
		return p.objects.Delete(ctx, path)
	})
}
