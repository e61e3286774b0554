// Package simbucket is an object store in memory whose requests a test can watch and fail.
package simbucket

import (
	"bytes"
	"context"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/thanos-io/objstore"
)

// Op is a request.
type Op struct {
	Kind string // get, list, size, put, putDone or delete; putDone is the answer to a put
	Name string
}

// Bucket implements objstore.Bucket.
type Bucket struct {
	*objstore.InMemBucket

	mu     sync.Mutex // guards these
	hook   func(Op) error
	writes []Op
}

// New returns an empty Bucket.
func New() *Bucket { return &Bucket{InMemBucket: objstore.NewInMemBucket()} }

// Connect is for bucket.New.
func (b *Bucket) Connect() (objstore.Bucket, error) { return b, nil }

// SetHook makes each request fail with what hook returns for it. It may be nil.
func (b *Bucket) SetHook(hook func(Op) error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.hook = hook
}

// TakeWrites returns the puts and deletes that were asked for since the last call.
func (b *Bucket) TakeWrites() []Op {
	b.mu.Lock()
	defer b.mu.Unlock()
	writes := b.writes
	b.writes = nil
	return writes
}

func (b *Bucket) admit(kind, name string) error {
	b.mu.Lock()
	hook := b.hook
	if kind == "put" || kind == "delete" {
		b.writes = append(b.writes, Op{kind, name})
	}
	b.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(Op{kind, name})
}

// Names returns those of all objects, in order.
func (b *Bucket) Names() []string { return slices.Sorted(maps.Keys(b.Objects())) }

// Set writes an object unseen, as an operator does.
func (b *Bucket) Set(name string, contents []byte) {
	_ = b.InMemBucket.Upload(context.Background(), name, bytes.NewReader(contents)) // memory does not fail
}

// Drop deletes an object unseen, and returns it.
func (b *Bucket) Drop(name string) []byte {
	contents := b.Objects()[name]
	_ = b.InMemBucket.Delete(context.Background(), name) // it may be gone already
	return contents
}

// Get implements objstore.Bucket.
func (b *Bucket) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	return b.GetRange(ctx, name, 0, -1)
}

// GetRange implements objstore.Bucket.
func (b *Bucket) GetRange(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	if err := b.admit("get", name); err != nil {
		return nil, err
	}
	return b.InMemBucket.GetRange(ctx, name, offset, length)
}

// Iter implements objstore.Bucket.
func (b *Bucket) Iter(ctx context.Context, dir string, each func(string) error, options ...objstore.IterOption) error {
	if err := b.admit("list", dir); err != nil {
		return err
	}
	return b.InMemBucket.Iter(ctx, dir, each, options...)
}

// Attributes implements objstore.Bucket.
func (b *Bucket) Attributes(ctx context.Context, name string) (objstore.ObjectAttributes, error) {
	if err := b.admit("size", name); err != nil {
		return objstore.ObjectAttributes{}, err
	}
	return b.InMemBucket.Attributes(ctx, name)
}

// Upload implements objstore.Bucket.
func (b *Bucket) Upload(ctx context.Context, name string, contents io.Reader, options ...objstore.ObjectUploadOption) error {
	if err := b.admit("put", name); err != nil {
		return err
	}
	if err := b.InMemBucket.Upload(ctx, name, contents, options...); err != nil {
		return err
	}
	return b.admit("putDone", name)
}

// Delete implements objstore.Bucket.
func (b *Bucket) Delete(ctx context.Context, name string) error {
	if err := b.admit("delete", name); err != nil {
		return err
	}
	return b.InMemBucket.Delete(ctx, name)
}
