package source

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

// A request to a bucket may be silent for a quarter of --retry-for, within these bounds.
const minBucketSilence, maxBucketSilence = time.Second, 30 * time.Second

func (s *Source) openBucket(ctx context.Context, options *Options) error {
	client, err := config.OpenBucketFile(s.Name, log.NewNopLogger())
	if err != nil {
		return err
	}
	s.closers = append(s.closers, client.Close)
	// A wrong address or key should show at once, and not after every retry.
	names, err := (&bucket{client: client, silence: maxBucketSilence}).list(ctx, "")
	if err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	if backup.IsPlace(names) {
		return s.openBackup(ctx, backupsIn(s.Name, client, options.reach()), options)
	}
	b := &bucket{client, options.Retry, maxBucketSilence}
	if patience := options.Retry.Patience; patience > 0 {
		b.silence = min(max(patience/4, minBucketSilence), maxBucketSilence)
	}
	return s.openBlocks(ctx, b, options)
}

// bucket is a shelf in an object store.
type bucket struct {
	client  objstore.BucketReader
	retry   httpapi.Retrier
	silence time.Duration
}

// watch cancels a request that does not call alive often enough.
func (b *bucket) watch(ctx context.Context, request func(ctx context.Context, alive func()) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(b.silence, func() { cancel(httpapi.Silence(b.silence)) })
	defer watchdog.Stop()
	err := request(ctx, func() { watchdog.Reset(b.silence) })
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case b.client.IsObjNotFoundErr(err) || b.client.IsAccessDeniedErr(err):
		return httpapi.Permanent(err)
	}
	return err
}

func (b *bucket) list(ctx context.Context, dir string) (names []string, _ error) {
	err := b.retry.Do(ctx, func() error {
		names = nil
		return b.watch(ctx, func(ctx context.Context, alive func()) error {
			err := b.client.Iter(ctx, dir, func(object string) error {
				alive()
				name := path.Base(object)
				if strings.HasSuffix(object, "/") {
					name += "/"
				}
				names = append(names, name)
				return nil
			})
			return cmp.Or(err, ctx.Err()) // a client may take a cancelled listing for a finished one
		})
	})
	if err != nil {
		return nil, fmt.Errorf("list /%s in the bucket: %w", dir, err)
	}
	return names, nil
}

// download is an object on its way to a writer.
type download struct {
	from    objstore.BucketReader
	object  string
	to      io.Writer
	written int64
	alive   func()
}

func (d *download) Write(data []byte) (int, error) {
	defer d.alive()
	n, err := d.to.Write(data)
	d.written += int64(n)
	if err != nil {
		err = httpapi.Permanent(fmt.Errorf("$TMPDIR needs room for the largest block: %w", err))
	}
	return n, err
}

// goOn asks for what is not written yet.
func (d *download) goOn(ctx context.Context, alive func()) error {
	d.alive = alive
	if d.written == 0 {
		return d.copy(d.from.Get(ctx, d.object))
	}
	attributes, err := d.from.Attributes(ctx, d.object)
	if err != nil || d.written == attributes.Size {
		return err
	}
	alive()
	err = d.copy(d.from.GetRange(ctx, d.object, d.written, attributes.Size-d.written))
	if d.written > attributes.Size {
		return httpapi.Permanent(errors.New("the bucket gave more than the range that was asked for"))
	} else if err == nil && d.written < attributes.Size {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (d *download) copy(body io.ReadCloser, err error) error {
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(d, body)
	return err
}

// get goes on from where a try broke off. A try that brought something renews the patience.
func (b *bucket) get(ctx context.Context, object string, to io.Writer) error {
	d := &download{from: b.client, object: object, to: to}
	for whole := false; !whole; {
		err := b.retry.Do(ctx, func() error {
			before := d.written
			err := b.watch(ctx, d.goOn)
			whole = err == nil
			if whole || d.written == before || httpapi.IsPermanent(err) || ctx.Err() != nil {
				return err
			}
			if b.retry.Notify != nil {
				b.retry.Notify(fmt.Sprintf("%s: %v; going on from byte %d", object, err, d.written))
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("get %s from the bucket: %w", object, err)
		}
	}
	return nil
}

func (b *bucket) read(ctx context.Context, file string) ([]byte, error) {
	var contents bytes.Buffer
	err := b.get(ctx, file, &contents)
	return contents.Bytes(), err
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
		file, err := os.Create(filepath.Join(local, name))
		if err != nil {
			return fmt.Errorf("a block of a bucket is downloaded to $TMPDIR: %w", err)
		}
		getErr := b.get(ctx, path.Join(dir, name), file)
		if err := errors.Join(getErr, file.Close()); err != nil {
			return err
		}
	}
	return nil
}
