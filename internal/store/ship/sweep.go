package ship

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// supersede starts the delay of the objects that publishing next, in place of old, leaves behind.
func (l *ledger) supersede(old, next *manifest.Manifest, now time.Time) {
	if !l.rebuilt { // or next has not taken in old, and proves nothing of its objects
		for name := range namedBy(old) {
			l.own(name)
		}
	}
	for name := range namedBy(next) {
		delete(l.objects, name)
	}
	// What a salvage has replaced may yet be restored, and is the operator's to delete.
	for _, loss := range next.Losses {
		delete(l.objects, loss.File)
	}
	for name, since := range l.objects {
		if since == pending {
			l.objects[name] = max(now.UnixMilli(), pending+1)
		}
	}
}

// restartDelay makes every superseded object wait anew.
func (l *ledger) restartDelay(now time.Time) {
	for name, since := range l.objects {
		if since != pending {
			l.objects[name] = max(since, now.UnixMilli())
		}
	}
}

// sweep deletes the superseded objects whose delay is over. It is the only place
// that deletes one. It returns how long it is until the next is due.
func (s *Shipper) sweep(ctx context.Context, p *prefix) (next time.Duration, _ error) {
	due, next, err := s.dueObjects(p)
	if err != nil || len(due) == 0 {
		return next, err
	}
	if err := s.confirm(ctx, p); err != nil {
		return 0, err
	}
	deleted, deleteErr := s.deleteAll(ctx, due)
	if len(deleted) > 0 {
		_ = level.Info(s.Catalog.Dir.Logger).Log("msg", "Deleted objects from the bucket that newer ones have replaced", "objects", len(deleted))
		s.gauges.superseded.Sub(float64(len(deleted)))
	}
	// Those that went are struck off, even if others would not.
	editErr := s.edit(func(_ *manifest.Manifest, l *ledger) {
		for _, name := range deleted {
			delete(l.objects, name)
		}
	})
	return next, errors.Join(deleteErr, editErr)
}

// failuresInSweep is when a sweep gives up. One locked object must not keep the others.
const failuresInSweep = 3

func (s *Shipper) deleteAll(ctx context.Context, names []string) (deleted []string, _ error) {
	var failures []error
	for _, name := range names {
		err := s.bucket.Delete(ctx, name)
		if err == nil {
			deleted = append(deleted, name)
			continue
		}
		failures = append(failures, err)
		if len(failures) == failuresInSweep {
			break
		}
	}
	return deleted, errors.Join(failures...)
}

func (s *Shipper) dueObjects(p *prefix) (due []string, next time.Duration, _ error) {
	var m *manifest.Manifest
	var inUse set
	err := s.Catalog.Still(func(st *catalog.State, objects []string) error {
		m, inUse = st.Manifest, setOf(objects)
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	objects := ledgerOf(m).objects
	named, published := namedBy(m), namedBy(p.manifest)
	maps.DeleteFunc(objects, func(name string, since int64) bool { return since == pending || named[name] || published[name] })
	s.gauges.superseded.Set(float64(len(objects)))
	next = auditEvery
	if s.hasDamagedBlock(m) {
		return nil, next, nil // what it has superseded may be the last good copy
	}
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		wait := time.UnixMilli(objects[name]).Add(s.bucket.DeleteDelay()).Sub(s.Catalog.Now())
		switch {
		case wait > 0:
			next = min(next, wait)
		case inUse[name]:
			next = min(next, lookEvery)
		default:
			due = append(due, name)
		}
	}
	return due, next, nil
}

func (s *Shipper) hasDamagedBlock(m *manifest.Manifest) bool {
	return slices.ContainsFunc(m.Blocks, func(b manifest.Block) bool { return s.Catalog.Damage.Has(b.Name()) })
}
