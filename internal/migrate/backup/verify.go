package backup

import (
	"cmp"
	"context"
	"io"
	"sync"
)

// Verify is List, but reads every file, once, and gives each backup with a bad one a Fault.
func (p *Place) Verify(ctx context.Context) ([]*Backup, error) {
	backups, err := p.List(ctx)
	if err != nil {
		return nil, err
	}
	return backups, withOwner(p.verify(ctx, backups...))
}

func (p *Place) verify(ctx context.Context, backups ...*Backup) error {
	var files []File
	faults := map[string]error{}
	for _, b := range backups {
		for _, f := range b.Files {
			if _, seen := faults[f.object()]; !seen {
				files, faults[f.object()] = append(files, f), nil
			}
		}
	}
	var mu sync.Mutex // guards faults
	err := p.eachFile(ctx, files, func(ctx context.Context, f *File, progress fileProgress) error {
		err := p.readChecked(ctx, f, io.Discard, progress)
		if !isMissingOrDamaged(err) {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		faults[f.object()] = err
		return nil
	})
	for _, b := range backups {
		for _, f := range b.Files {
			b.Fault = cmp.Or(b.Fault, faults[f.object()])
		}
	}
	return err
}
