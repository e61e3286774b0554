package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

func (o Options) withDefaults() Options {
	if o.FS == nil {
		o.FS = vfs.Disk{}
	}
	if o.Logger == nil {
		o.Logger = log.NewNopLogger()
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Uptime == nil {
		start := time.Now()
		o.Uptime = func() time.Duration { return time.Since(start) }
	}
	if o.CacheBytes == 0 {
		o.CacheBytes = DefaultCacheBytes
	}
	return o
}

// Open opens the store in dir, or creates one, and replays its log.
func Open(ctx context.Context, dir string, options Options) (_ *Store, err error) {
	options = options.withDefaults()
	s := &Store{
		dir: dir, options: options, fs: options.FS, logger: options.Logger,
		cache: block.NewCache(options.CacheBytes), annex: annex.New(options.Annex),
	}
	s.wake.flush, s.wake.merge, s.wake.ship = newSignal(), newSignal(), newSignal()
	s.metrics = newMetrics()
	s.Apply(options.Settings)
	if !options.ReadOnly {
		if err := vfs.MakeDirs(s.fs, dir); err != nil {
			return nil, fmt.Errorf("create the data directory (--storage.path): %w", err)
		}
	}
	if s.lock, err = s.fs.Lock(dir); errors.Is(err, vfs.ErrLocked) {
		return nil, fmt.Errorf("%s is in use by another dexor-adapter: stop that one, or point --storage.path at another directory or a snapshot", dir)
	} else if err != nil {
		return nil, fmt.Errorf("open the data directory (--storage.path): %w", err)
	}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	if err := s.load(ctx); err != nil {
		s.cancel()
		s.setState(func(*state) *state { return nil })
		return nil, errors.Join(err, s.lock.Close())
	}
	if options.Registerer != nil {
		options.Registerer.MustRegister(&collector{s})
	}
	if !options.Manual && !options.ReadOnly {
		s.startBackground()
	}
	return s, nil
}

func (s *Store) load(ctx context.Context) error {
	names, err := s.fs.List(s.dir)
	if err != nil {
		return err
	}
	m, err := s.readManifest(names)
	if err != nil {
		return err
	}
	if m, err = s.attachBucket(ctx, m, names); err != nil {
		return err
	}
	s.clock = retention.NewClock(m.Clock)
	s.nextFile.Store(max(m.NextFile, 1))
	var segments, leftovers []string
	named := m.Files(isOnDisk)
	for _, name := range names {
		f, ours := manifest.ParseName(name)
		switch {
		case !ours:
		case f.Kind == manifest.KindSegment && f.ID.Number >= m.FirstSegment:
			segments = append(segments, name)
		case !slices.Contains(named, name):
			leftovers = append(leftovers, name)
		}
		s.nextFile.Store(max(s.nextFile.Load(), f.ID.Number+1))
	}
	s.setState(func(*state) *state {
		return &state{m, s.handlesFor(m, &state{}), []*head.Head{head.New(index.NewMemory())}}
	})
	if err := errors.Join(s.checkBlocks(ctx), s.loadAnnex(m)); err != nil {
		return err
	}
	if !s.options.ReadOnly {
		// A crash may have left the manifest in place but not durable. It must
		// be before anything that an older one names is removed.
		if !slices.Contains(names, manifest.FileName) || len(s.Damage()) > 0 {
			err = s.edit(func(*manifest.Manifest) {})
		} else {
			err = s.fs.SyncDir(s.dir)
		}
		if err != nil {
			return fmt.Errorf("the data directory %s (--storage.path) must be writable: %w", s.dir, err)
		}
		s.remove(leftovers...)
	}
	if err := s.replay(ctx, segments); err != nil {
		return err
	}
	st := s.current()
	_ = level.Info(s.logger).Log("msg", "Store opened", "dir", s.dir, "blocks", len(st.handles), "head_series", st.newestHead().Stats().Series)
	return nil
}

func (s *Store) readManifest(names []string) (*manifest.Manifest, error) {
	path := s.path(manifest.FileName)
	contents, err := vfs.ReadFile(s.fs, path)
	if errors.Is(err, os.ErrNotExist) {
		return s.newManifest(names)
	} else if err != nil {
		return nil, err
	}
	m, err := manifest.Decode(path, contents)
	if damage, ok := errors.AsType[*wire.DamageError](err); ok {
		if m == nil {
			return nil, fmt.Errorf("%w, in both of its copies: restore the data directory from a snapshot or the bucket", err)
		}
		damage.Reason += " in one of its two copies; the other is in use"
		return m, s.setAside(manifest.FileName, damage)
	}
	return m, err
}

func (s *Store) newManifest(names []string) (*manifest.Manifest, error) {
	for _, name := range names {
		if f, ours := manifest.ParseName(name); ours && !f.Temporary && f.Kind != manifest.KindAnnex {
			return nil, fmt.Errorf("%s is missing, but %s is there: restore the data directory from a snapshot, or move its files away to start empty",
				s.path(manifest.FileName), name)
		}
		if name == "chunks_head" {
			return nil, fmt.Errorf("%s is a Prometheus data directory: give --storage.path a directory of its own, and copy the data in with \"dexor-adapter import\"", s.dir)
		}
	}
	if s.options.ReadOnly {
		return nil, fmt.Errorf("%s (--storage.path) holds no store: it has no file %q", s.dir, manifest.FileName)
	}
	return &manifest.Manifest{Clock: s.now()}, nil
}

// checkBlocks refuses blocks of a newer format. Damaged ones are reported, and
// fail only the queries that need them.
func (s *Store) checkBlocks(ctx context.Context) error {
	for _, h := range s.current().handles {
		if h.err != nil && !errors.Is(h.err, os.ErrNotExist) && s.options.ReadOnly {
			continue
		}
		switch {
		case errors.Is(h.err, os.ErrNotExist):
			s.blockDamaged(h, &wire.DamageError{File: s.path(h.name), Reason: "it is missing"})
		case h.err != nil:
			return h.err
		case h.file != nil:
			if _, err := h.reader(ctx); err != nil && !isDamage(err) {
				return err
			}
		}
	}
	return nil
}

func (s *Store) loadAnnex(m *manifest.Manifest) error {
	if m.Annex == (manifest.FileID{}) {
		return nil
	}
	name := m.Annex.Name(manifest.KindAnnex)
	contents, err := vfs.ReadFile(s.fs, s.path(name))
	if errors.Is(err, os.ErrNotExist) {
		s.flushes.annexStale = true
		s.report(name, &wire.DamageError{File: s.path(name), Reason: "it is missing"})
		return nil
	} else if err != nil {
		return err
	}
	updates, err := annex.DecodeFile(s.path(name), contents)
	if damage, ok := errors.AsType[*wire.DamageError](err); ok {
		s.flushes.annexStale = true
		return s.setAside(name, damage)
	}
	s.annex.Apply(&updates)
	_, s.flushes.annexVersion = s.annex.Contents()
	return err
}
