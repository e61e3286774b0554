package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/compact"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/store/room"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ship"
	"github.com/dexor-adapter/dexor-adapter/internal/store/task"
)

// Open opens the store in dir, or creates one, and replays its log.
func Open(ctx context.Context, dir string, options Options) (*Store, error) {
	options = options.withDefaults()
	lock, err := lockDir(dir, &options)
	if err != nil {
		return nil, err
	}
	s, err := load(ctx, dir, options)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	s.lock = lock
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	if options.Registerer != nil {
		options.Registerer.MustRegister(&collector{s})
	}
	if !options.Manual && !options.ReadOnly {
		for _, loop := range s.loops() {
			s.background.Go(func() { loop.Run(s.ctx, options.Logger, s.tasks) })
		}
	}
	return s, nil
}

func lockDir(dir string, options *Options) (io.Closer, error) {
	if !options.ReadOnly {
		if err := vfs.MakeDirs(options.FS, dir); err != nil {
			return nil, fmt.Errorf("create the data directory (--storage.path): %w", err)
		}
	}
	lock, err := options.FS.Lock(dir)
	if errors.Is(err, vfs.ErrLocked) {
		return nil, fmt.Errorf("%s is in use by another dexor-adapter: stop that one, or point --storage.path at another directory or a snapshot", dir)
	} else if err != nil {
		return nil, fmt.Errorf("open the data directory (--storage.path): %w", err)
	}
	if err := catalog.CheckMarks(options.FS, dir); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func load(ctx context.Context, root string, options Options) (*Store, error) {
	dir := &catalog.Dir{FS: options.FS, Root: root, Logger: options.Logger, ReadOnly: options.ReadOnly}
	damage := catalog.NewDamageLog(dir)
	m, err := catalog.ReadManifest(dir, damage)
	if err != nil {
		return nil, err
	}
	if options.Bucket != nil && !options.ReadOnly {
		m, err = ship.Attach(ctx, options.Bucket, dir, m, options.Now())
		if err != nil {
			return nil, err
		}
	}
	if m == nil {
		m = &manifest.Manifest{Clock: options.Now().UnixMilli(), Retention: retention.Standing{Lifecycle: options.Retention}}
	}
	legacy.AssumeSettings(m, options.Retention)
	s := assemble(dir, damage, m, options)
	if err := recoverFiles(ctx, s); err != nil {
		s.catalog.Close()
		return nil, err
	}
	s.Apply(options.Settings)
	if err := dir.CheckNested(); err != nil && !options.ReadOnly {
		dir.Warn("There is another store in the data directory", err)
	}
	if s.shipper != nil && !options.ReadOnly {
		s.shipper.Start(ctx)
	}
	st := s.catalog.Current()
	_ = level.Info(options.Logger).Log("msg", "Store opened", "dir", root, "blocks", len(st.Handles), "head_series", st.NewestHead().Stats().Series)
	return s, nil
}

// assemble makes the types that do a store's jobs, and connects them.
func assemble(dir *catalog.Dir, damage *catalog.DamageLog, m *manifest.Manifest, options Options) *Store {
	s := &Store{
		options: options, dir: dir, annex: annex.New(options.Annex), tasks: task.NewMetrics(), wake: newSignals(),
		keeper: retention.NewKeeper(retention.NewClock(m.Reading()), options.Now), expiries: lru.New(options.CacheBytes / 8),
	}
	s.settings.Store(new(options.Settings.withDefaults()))
	s.keeper.Follow(m.Retention)
	s.checksums = pin.NewChecksums(s.Books())
	s.catalog = catalog.New(catalog.Options{
		Dir: dir, Damage: damage, Cache: block.NewCache(options.CacheBytes), Bucket: options.Bucket, Now: options.Now,
		BeforeCommit: func(m *manifest.Manifest) {
			m.SetReading(s.keeper.Clock.Reading())
			m.Exclusions = m.Exclusions.With(s.limit.refusals.exclusions()...)
		},
		AfterCommit: func(m *manifest.Manifest) {
			s.keeper.Follow(m.Retention)
			s.wake.changed()
		},
	}, m)
	s.room = &room.Account{
		Catalog: s.catalog, MinFree: func() int64 { return s.settings.Load().MinFreeBytes }, LogBytes: func() int64 { return s.writePath.logBytes() },
	}
	s.writePath = newWritePath(writePathNeeds{
		dir: dir, catalog: s.catalog, annex: s.annex, room: s.room, tasks: s.tasks, settings: &s.settings,
		now: options.Now, uptime: options.Uptime, flushesItself: !options.Manual, wantFlush: s.wake.flush,
	})
	s.limit = &seriesLimit{settings: &s.settings}
	s.flusher = &flusher{
		dir: dir, catalog: s.catalog, annex: s.annex, keeper: s.keeper, tasks: s.tasks, settings: &s.settings, writePath: s.writePath, limit: s.limit,
	}
	s.compactor = compact.New(compact.Options{
		Catalog: s.catalog, Keeper: s.keeper, Room: s.room, Metrics: s.tasks, TypeOf: s.annex.TypeOf,
		Settings: func() plan.Settings { return s.settings.Load().forPlan() },
	})
	s.warden = &warden{
		catalog: s.catalog, keeper: s.keeper, compactor: s.compactor, settings: &s.settings,
		uptime: options.Uptime, keepRetention: options.KeepRetention, announced: map[bool]time.Duration{},
	}
	if options.Bucket != nil {
		s.shipper = ship.New(ship.Options{
			Catalog: s.catalog, Metrics: s.tasks,
			LocalAge:   func() time.Duration { return s.settings.Load().LocalAge },
			IndexBytes: func() int64 { return s.settings.Load().KeptIndexBytes },
			SpareBytes: func() int64 {
				balance, _ := s.room.Balance() // with an error it has none
				return balance.Spare()
			},
		})
	}
	return s
}

// recoverFiles checks the files, clears away what a crash left, and replays the log.
func recoverFiles(ctx context.Context, s *Store) error {
	// Nothing is changed before all files are known to be of a format that we can read.
	if err := s.catalog.CheckBlocks(ctx); err != nil {
		return err
	}
	if err := s.flusher.loadAnnex(); err != nil {
		return err
	}
	segments, err := s.catalog.Recover()
	if err != nil {
		return err
	}
	return s.writePath.replay(ctx, segments)
}
