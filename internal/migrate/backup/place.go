package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// Defaults for a zero Reach.
const (
	DefaultTimeout = 2 * time.Minute
	defaultLease   = 15 * time.Second
)

// viewCacheBytes is for the ranges of blocks that an import reads.
const viewCacheBytes = 32 << 20

// Reach says how to work with a Place. The zero value tries once, a file at a time, and says nothing.
type Reach struct {
	Retry httpapi.Retrier
	// Timeout is that of bucket.Options, and TimeoutKey its setting.
	Timeout    time.Duration
	TimeoutKey string
	// Lease is how long a writer may be silent before another takes over.
	Lease time.Duration
	// WriteGap is that of bucket.Options.
	WriteGap time.Duration
	// Parallel is how many files move at a time.
	Parallel int
	Warn     func(message string)
	// Progress is told how many bytes are done, by one goroutine at a time.
	Progress func(done, total int64)
}

// Place is a folder, or a prefix of a bucket, with the backups of one store. It does one thing at a time.
type Place struct {
	// Name is safe to print.
	Name string

	reach   Reach
	objects *bucket.Bucket
	// folder is "" for a bucket.
	folder string
}

// InBucket returns the Place that a client leads to. It makes no request.
func InBucket(name string, connect func() (objstore.Bucket, error), reach Reach) *Place {
	reach.Parallel, reach.Lease = max(reach.Parallel, 1), cmp.Or(reach.Lease, defaultLease)
	return &Place{Name: name, reach: reach, objects: bucket.New(connect, bucket.Options{
		Name: name, TimeoutKey: cmp.Or(reach.TimeoutKey, "the limit for one request"), Timeout: cmp.Or(reach.Timeout, DefaultTimeout),
		Lease: reach.Lease, WriteGap: reach.WriteGap, CacheBytes: viewCacheBytes,
	})}
}

// InFolder returns the Place at a path, which the first backup creates.
func InFolder(path string, reach Reach) *Place {
	reach.WriteGap = 0
	p := InBucket(path, func() (objstore.Bucket, error) { return bucket.NewDirectory(vfs.Disk{}, path) }, reach)
	p.folder = path
	return p
}

func (p *Place) warnf(format string, args ...any) {
	if p.reach.Warn != nil {
		p.reach.Warn(fmt.Sprintf(format, args...))
	}
}

// try repeats a request that fails for a reason that may pass.
func (p *Place) try(ctx context.Context, request func() error) error {
	return p.reach.Retry.Do(ctx, func() error {
		err := request()
		_, isOfDisk := errors.AsType[*os.PathError](err)
		if isOfDisk || isMissingOrDamaged(err) || errors.Is(err, bucket.ErrArchived) || errors.Is(err, ErrBusy) {
			return httpapi.Permanent(err)
		}
		return err
	})
}

func isMissingOrDamaged(err error) bool {
	return errors.Is(err, bucket.ErrNotFound) || catalog.IsDamage(err)
}

func (p *Place) namesIn(ctx context.Context, folder string) (names []string, _ error) {
	err := p.try(ctx, func() (err error) {
		names, err = p.objects.NamesIn(ctx, folder)
		return err
	})
	return names, err
}

// top is the first request, and tries once, so that a wrong address or key shows at once.
func (p *Place) top(ctx context.Context) ([]string, error) {
	names, err := p.objects.Names(ctx)
	return names, withOwner(err)
}

// withOwner adds what is easily missed in a container.
func withOwner(err error) error {
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w: this process runs as user %d, who needs access to that folder", err, os.Getuid())
	}
	return err
}

// IsPlace reports whether a folder with these names at its top holds backups.
func IsPlace(names []string) bool { return slices.Contains(names, catalog.BackupsMark) }
