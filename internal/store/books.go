package store

import (
	"bytes"
	"context"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

// Books is a store's account of itself, for its pages.
type Books struct{ store *Store }

// Books returns the store's account of itself.
func (s *Store) Books() Books { return Books{s} }

// Cost is a cost.Counter.
func (b Books) Cost(ctx context.Context, q cost.Query, progress *cost.Progress) (*cost.Report, error) {
	ctx, cancel := b.store.untilClosed(ctx)
	defer cancel()
	st, err := b.store.catalog.Acquire()
	if err != nil {
		return nil, err
	}
	defer st.Release()
	return cost.Count(ctx, st, q, b.store.now(), progress)
}

// Lifetime is cost.Lifetime.
func (b Books) Lifetime(ctx context.Context, matchers []*labels.Matcher) (first, last int64, _ error) {
	st, err := b.store.catalog.Acquire()
	if err != nil {
		return 0, 0, err
	}
	defer st.Release()
	return cost.Lifetime(ctx, st, matchers)
}

// Room returns the free bytes of the disk, and how many of them writes may not use.
func (b Books) Room() (free, reserve int64, _ error) {
	balance, err := b.store.room.Balance()
	return balance.Free, balance.Reserve(), err
}

// ReadFile returns a file that WriteFile wrote.
func (b Books) ReadFile(name string) ([]byte, error) { return b.store.dir.ReadFile(name) }

// WriteFile replaces a file in the data directory that is no part of the store.
func (b Books) WriteFile(name string, contents []byte) error {
	dir := b.store.dir
	switch {
	case dir.ReadOnly:
		return catalog.ErrReadOnly
	case b.store.catalog.Current() == nil:
		return ErrClosed // the directory may be another process's by now
	}
	return vfs.WriteFile(dir.FS, dir.Path(name), bytes.NewReader(contents))
}
