// Package bucket keeps a store's files in an object store: it uploads and
// checks them, reads them by byte range through a cache, and holds the lease
// that keeps a second writer out. What to upload or delete is decided by package ship.
package bucket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
)

// ErrNotFound reports a missing object.
var ErrNotFound = errors.New("not in the bucket")

// Options configures a Bucket.
type Options struct {
	// Name and TimeoutKey are for messages, if it is not the one under the key "bucket".
	Name, TimeoutKey string

	CacheBytes int
	// Timeout bounds a request, connecting included. Transfers get as much again for each 8 MiB.
	Timeout time.Duration
	// Lease is how long a writer may take to answer before another takes over.
	Lease time.Duration
	// DeleteDelay is how long an object stays after the store has stopped needing it.
	DeleteDelay time.Duration
	// WriteGap is the least time between two writes to one object.
	WriteGap time.Duration
}

// Bucket is one node's prefix of an object store.
type Bucket struct {
	options    Options
	connection connection
	cache      *lru.Cache
	pace       pace
	lease      lease
	archive    archive
	requests   atomic.Int64
}

// New returns a Bucket whose client, which adds the prefix, comes from connect.
// That is called on first use, as some providers need the network for it.
func New(connect func() (objstore.Bucket, error), options Options) *Bucket {
	options.Name, options.TimeoutKey = cmp.Or(options.Name, "bucket"), cmp.Or(options.TimeoutKey, "bucket.timeout")
	return &Bucket{
		options:    options,
		connection: connection{connect: connect, patience: options.Timeout},
		cache:      lru.New(options.CacheBytes),
		pace:       pace{gap: options.WriteGap},
		lease:      lease{self: processName()},
	}
}

// DeleteDelay returns how long an object stays after the store has stopped needing it.
func (b *Bucket) DeleteDelay() time.Duration { return b.options.DeleteDelay }

// errNoAnswer does not wrap context.DeadlineExceeded, which callers would take for their own deadline.
var errNoAnswer = errors.New("no answer")

// request runs one request that moves about transfer bytes, and words its error.
func (b *Bucket) request(ctx context.Context, action, name string, transfer int64, run func(context.Context, objstore.Bucket) error) error {
	timeout := b.options.Timeout * time.Duration(1+transfer>>23)
	timed, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	client, err := b.connection.client(timed)
	if err == nil {
		b.requests.Add(1)
		err = run(timed, client)
	}
	// An archived object still has its size.
	if action != "check" && (err == nil || client != nil && client.IsObjNotFoundErr(err)) {
		b.archive.note(name, false)
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		err = ctx.Err()
	case timed.Err() != nil:
		err = fmt.Errorf("%w within %s (%s)", errNoAnswer, timeout, b.options.TimeoutKey)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%w: %s", errNoAnswer, err.Error()) // a timeout of the client's own
	case client != nil && client.IsObjNotFoundErr(err):
		err = ErrNotFound
	case isArchived(err):
		b.archive.note(name, true)
		err = ErrArchived
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF // a cut connection is no short file
	}
	return fmt.Errorf("%s: %s %s: %w", b.options.Name, action, name, err)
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

// Size returns the length of an object.
func (b *Bucket) Size(ctx context.Context, name string) (size int64, _ error) {
	err := b.request(ctx, "check", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		attributes, err := client.Attributes(ctx, name)
		size = attributes.Size
		return err
	})
	return size, err
}

// Delete removes an object. One that is gone already is no error.
func (b *Bucket) Delete(ctx context.Context, name string) error {
	err := b.request(ctx, "delete", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		return client.Delete(ctx, name)
	})
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
