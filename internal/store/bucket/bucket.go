// Package bucket keeps a store's files in an object store: it uploads and
// checks them, reads them by byte range through a cache, and holds the lease
// that keeps a second writer out.
package bucket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// ErrNotFound reports a missing object.
var ErrNotFound = errors.New("not in the bucket")

// Options configures a Bucket.
type Options struct {
	CacheBytes int
	// Timeout bounds a request. Transfers get as much again for each 8 MiB.
	Timeout time.Duration
	// Lease is how long a writer must be silent before another may take over.
	Lease time.Duration
}

// Bucket is one node's prefix of an object store.
type Bucket struct {
	connect func() (objstore.Bucket, error)
	mu      sync.Mutex
	client  objstore.Bucket // nil until connected

	options Options
	cache   *lru.Cache
	lease   lease
}

// New returns a Bucket whose client, which adds the prefix, comes from connect.
// That is called on first use, as some providers need the network for it.
func New(connect func() (objstore.Bucket, error), options Options) *Bucket {
	return &Bucket{connect: connect, options: options, cache: lru.New(options.CacheBytes), lease: newLease()}
}

func (b *Bucket) connected() (objstore.Bucket, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.client == nil {
		client, err := b.connect()
		if err != nil {
			return nil, err
		}
		b.client = client
	}
	return b.client, nil
}

// request runs one request that moves about transfer bytes, and words its error.
func (b *Bucket) request(ctx context.Context, action, name string, transfer int64, run func(context.Context, objstore.Bucket) error) error {
	timeout := b.options.Timeout * time.Duration(1+transfer>>23)
	timed, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	client, err := b.connected()
	if err == nil {
		switch err = run(timed, client); {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			err = ctx.Err()
		case timed.Err() != nil:
			// Not wrapped: callers would take it for their own deadline.
			err = fmt.Errorf("no answer within %s (bucket.timeout)", timeout)
		case client.IsObjNotFoundErr(err):
			err = ErrNotFound
		case errors.Is(err, io.EOF):
			err = io.ErrUnexpectedEOF // a cut connection is no short file
		}
	}
	return fmt.Errorf("bucket: %s %s: %w", action, name, err)
}

// Get returns a small object whole.
func (b *Bucket) Get(ctx context.Context, name string) (contents []byte, _ error) {
	err := b.request(ctx, "read", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		body, err := client.Get(ctx, name)
		if err != nil {
			return err
		}
		defer body.Close()
		contents, err = io.ReadAll(body)
		return err
	})
	return contents, err
}

// Put writes a small object.
func (b *Bucket) Put(ctx context.Context, name string, contents []byte) error {
	return b.request(ctx, "write", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		return client.Upload(ctx, name, bytes.NewReader(contents))
	})
}

// sizedReader tells the client the length, which spares it a buffer.
type sizedReader struct{ *io.SectionReader }

func (r sizedReader) ObjectSize() (int64, error) { return r.Size(), nil }

// Upload writes a file, reads it back and compares every byte.
func (b *Bucket) Upload(ctx context.Context, name string, file io.ReaderAt, size int64) error {
	return b.request(ctx, "upload", name, 2*size, func(ctx context.Context, client objstore.Bucket) error {
		if err := client.Upload(ctx, name, sizedReader{io.NewSectionReader(file, 0, size)}); err != nil {
			return err
		}
		body, err := client.Get(ctx, name)
		if err != nil {
			return err
		}
		defer body.Close()
		n, err := io.Copy(&comparer{want: io.NewSectionReader(file, 0, size)}, body)
		if err == nil && n != size {
			err = errMismatch
		}
		return err
	})
}

// Check returns ErrNotFound unless the object is there with the given size.
func (b *Bucket) Check(ctx context.Context, name string, size int64) error {
	return b.request(ctx, "check", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		attributes, err := client.Attributes(ctx, name)
		if err == nil && attributes.Size != size {
			err = ErrNotFound
		}
		return err
	})
}

var errMismatch = errors.New("the object differs from the file that was uploaded")

type comparer struct {
	want io.Reader
	buf  []byte
}

func (c *comparer) Write(got []byte) (int, error) {
	c.buf = slices.Grow(c.buf[:0], len(got))[:len(got)]
	if _, err := io.ReadFull(c.want, c.buf); err != nil || !bytes.Equal(c.buf, got) {
		return 0, errMismatch
	}
	return len(got), nil
}

// Sweep deletes the blocks and annexes that are not in keep. It leaves other objects alone.
func (b *Bucket) Sweep(ctx context.Context, keep []string) error {
	var doomed []string
	err := b.request(ctx, "list", "objects", 0, func(ctx context.Context, client objstore.Bucket) error {
		return client.Iter(ctx, "", func(name string) error {
			if _, ours := manifest.ParseName(name); ours && !slices.Contains(keep, name) {
				doomed = append(doomed, name)
			}
			return nil
		})
	})
	for i := 0; i < len(doomed) && (err == nil || errors.Is(err, ErrNotFound)); i++ {
		err = b.request(ctx, "delete", doomed[i], 0, func(ctx context.Context, client objstore.Bucket) error { return client.Delete(ctx, doomed[i]) })
	}
	return err
}
