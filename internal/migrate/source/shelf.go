package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/go-kit/log"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

// shelf is where blocks lie. Paths are below its root, with slashes.
type shelf interface {
	// list returns the names in a directory. Those of directories end with a slash.
	list(ctx context.Context, dir string) ([]string, error)
	read(ctx context.Context, file string) ([]byte, error)
	// withLocal calls use with the path of a block on the local disk.
	withLocal(ctx context.Context, dir string, use func(local string) error) error
}

// folder is a shelf on the local disk.
type folder string

func (f folder) path(below string) string { return filepath.Join(string(f), filepath.FromSlash(below)) }

func (f folder) list(_ context.Context, dir string) (names []string, _ error) {
	entries, err := os.ReadDir(f.path(dir))
	for _, entry := range entries {
		name := entry.Name()
		// Not the entry's own type, which for a link says nothing.
		if info, err := os.Stat(f.path(path.Join(dir, name))); err == nil && info.IsDir() {
			name += "/"
		}
		names = append(names, name)
	}
	return names, err
}

func (f folder) read(_ context.Context, file string) ([]byte, error) {
	return os.ReadFile(f.path(file))
}

func (f folder) withLocal(_ context.Context, dir string, use func(string) error) error {
	return use(f.path(dir))
}

func (s *Source) openBucket(ctx context.Context, options *Options) error {
	client, err := config.OpenBucketFile(s.Name, log.NewNopLogger())
	if err != nil {
		return err
	}
	s.closers = append(s.closers, client.Close)
	// A wrong address or key should show at once, and not after every retry.
	if _, err := (&bucket{client: client}).list(ctx, ""); err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	return s.openBlocks(ctx, &bucket{client, options.Retry}, options)
}

// bucket is a shelf in an object store.
type bucket struct {
	client objstore.BucketReader
	retry  httpapi.Retrier
}

func (b *bucket) try(ctx context.Context, request func() error) error {
	return b.retry.Do(ctx, func() error {
		err := request()
		if err != nil && (b.client.IsObjNotFoundErr(err) || b.client.IsAccessDeniedErr(err)) {
			return httpapi.Permanent(err)
		}
		return err
	})
}

func (b *bucket) list(ctx context.Context, dir string) (names []string, _ error) {
	err := b.try(ctx, func() error {
		names = nil
		return b.client.Iter(ctx, dir, func(object string) error {
			name := path.Base(object)
			if strings.HasSuffix(object, "/") {
				name += "/"
			}
			names = append(names, name)
			return nil
		})
	})
	if err != nil {
		return nil, fmt.Errorf("list /%s in the bucket: %w", dir, err)
	}
	return names, nil
}

// get calls use for each try at an object.
func (b *bucket) get(ctx context.Context, object string, use func(io.Reader) error) error {
	err := b.try(ctx, func() error {
		body, err := b.client.Get(ctx, object)
		if err != nil {
			return err
		}
		defer body.Close()
		return use(body)
	})
	if err != nil {
		return fmt.Errorf("get %s from the bucket: %w", object, err)
	}
	return nil
}

func (b *bucket) read(ctx context.Context, file string) (contents []byte, _ error) {
	err := b.get(ctx, file, func(body io.Reader) (err error) {
		contents, err = io.ReadAll(body)
		return err
	})
	return contents, err
}

func (b *bucket) withLocal(ctx context.Context, dir string, use func(string) error) error {
	scratch, err := os.MkdirTemp("", "dexor-block-")
	if err != nil {
		return fmt.Errorf("a block of a bucket is downloaded to $TMPDIR: %w", err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	for _, below := range []string{"", "chunks"} {
		if err := b.downloadDir(ctx, path.Join(dir, below), filepath.Join(scratch, below)); err != nil {
			return err
		}
	}
	return use(scratch)
}

func (b *bucket) downloadDir(ctx context.Context, dir, local string) error {
	names, err := b.list(ctx, dir)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(local, 0o700); err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasSuffix(name, "/") || !filepath.IsLocal(name) {
			continue
		}
		err := b.get(ctx, path.Join(dir, name), func(body io.Reader) error { return save(filepath.Join(local, name), body) })
		if err != nil {
			return err
		}
	}
	return nil
}

func save(local string, body io.Reader) error {
	file, err := os.Create(local)
	if err == nil {
		_, copyErr := io.Copy(file, body)
		err = errors.Join(copyErr, file.Close())
	}
	if failure, ok := errors.AsType[*os.PathError](err); ok && failure.Path == local {
		return httpapi.Permanent(fmt.Errorf("$TMPDIR needs room for the largest block: %w", err))
	}
	return err
}
