package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// indexesAtOnce bounds the requests of a listing.
const indexesAtOnce = 8

// inventory is what a place holds.
type inventory struct {
	// backups has the oldest first.
	backups []*Backup
	// objects are the names in fileFolder.
	objects map[string]bool
}

// extent is how far back an inventory goes.
type extent bool

const (
	allBackups extent = true
	// recentBackups ends soon after the latest that has samples, so its cost does not grow with the years.
	recentBackups extent = false
)

func (p *Place) takeInventory(ctx context.Context, extent extent) (*inventory, error) {
	backups, err := p.readIndexes(ctx, extent)
	if err != nil {
		return nil, err
	}
	// After the indexes, so that it has the files of a backup that has just ended.
	names, err := p.namesIn(ctx, fileFolder)
	if err != nil {
		return nil, err
	}
	inv := &inventory{backups: backups, objects: map[string]bool{}}
	for _, name := range names {
		inv.objects[name] = true
	}
	for _, b := range backups {
		b.Fault = cmp.Or(b.Fault, inv.checkPresent(b))
	}
	return inv, nil
}

func (inv *inventory) checkPresent(b *Backup) error {
	for _, f := range b.Files {
		if !inv.objects[f.object()] {
			return fmt.Errorf("%s%s is missing", fileFolder, f.object())
		}
	}
	return nil
}

func (p *Place) readIndexes(ctx context.Context, extent extent) (backups []*Backup, _ error) {
	names, err := p.namesIn(ctx, indexFolder)
	if err != nil {
		return nil, err
	}
	var numbers []uint64
	for _, name := range names {
		if number, ours := parseIndexName(name); ours {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	slices.Reverse(numbers)
	for batch := range slices.Chunk(numbers, indexesAtOnce) {
		read := make([]*Backup, len(batch))
		var group errgroup.Group
		for i, number := range batch {
			group.Go(func() (err error) {
				read[i], err = p.readIndex(ctx, number)
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, withOwner(err)
		}
		read = slices.DeleteFunc(read, func(b *Backup) bool { return b == nil })
		backups = append(backups, read...)
		if extent == recentBackups && slices.ContainsFunc(read, func(b *Backup) bool { return b.Samples > 0 }) {
			break
		}
	}
	slices.Reverse(backups)
	return backups, nil
}

// readIndex returns nil for one that has been pruned since it was listed.
func (p *Place) readIndex(ctx context.Context, number uint64) (*Backup, error) {
	var contents []byte
	err := p.try(ctx, func() (err error) {
		contents, err = p.objects.Get(ctx, indexPath(number))
		return err
	})
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	b, err := decodeIndex(number, contents)
	if catalog.IsDamage(err) {
		return &Backup{Number: number, Fault: err}, nil
	}
	return b, err
}

// latestWhole returns the latest whole backup that meets a condition, or nil.
func latestWhole(backups []*Backup, meets func(*Backup) bool) *Backup {
	for _, b := range slices.Backward(backups) {
		if b.Fault == nil && meets(b) {
			return b
		}
	}
	return nil
}

func anyBackup(*Backup) bool { return true }

// checkMarked fails unless a backup has been begun here.
func (p *Place) checkMarked(ctx context.Context) error {
	names, err := p.top(ctx)
	if err == nil && !IsPlace(names) {
		return fmt.Errorf("%s holds no backups: it has no file %q. Give the folder or the bucket's file that \"dexor-adapter backup\" was given", p.Name, catalog.BackupsMark)
	}
	return err
}

// List returns the backups, oldest first. It sees that their files are there, and reads none of them.
func (p *Place) List(ctx context.Context) ([]*Backup, error) {
	if err := p.checkMarked(ctx); err != nil {
		return nil, err
	}
	inv, err := p.takeInventory(ctx, allBackups)
	if err != nil {
		return nil, err
	}
	return inv.backups, nil
}

// Choose returns the latest whole backup that began by a time, or by any if that is zero.
// It warns if that may not be the one that is wanted.
func (p *Place) Choose(ctx context.Context, at time.Time) (*Backup, error) {
	all, err := p.List(ctx)
	if err != nil {
		return nil, err
	}
	isInTime := func(b *Backup) bool { return at.IsZero() || !b.Time.After(at) }
	chosen := latestWhole(all, isInTime)
	for _, b := range all {
		if b.Fault != nil && isInTime(b) && (chosen == nil || b.Number > chosen.Number) {
			p.warnf("%s is passed over, as it is not whole: %v", b, b.Fault)
		}
	}
	if chosen == nil {
		if first := slices.IndexFunc(all, func(b *Backup) bool { return b.Fault == nil }); first >= 0 {
			return nil, fmt.Errorf("%s has no whole backup from %s or before (--at); the first is %s", p.Name, FormatTime(at), all[first])
		}
		return nil, fmt.Errorf("%s has no whole backup: none has run to its end, or they have lost files since", p.Name)
	}
	if larger := latestWhole(all, func(b *Backup) bool { return b.Number < chosen.Number && b.dwarfs(chosen) }); larger != nil {
		p.warnf("%s has %s samples, and by %s more than half of them may have been deleted. For the earlier one, give --at %s",
			larger, units.Count(larger.Samples), chosen, FormatTime(larger.Time))
	}
	return chosen, nil
}
