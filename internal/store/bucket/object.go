package bucket

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/base/readcount"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const (
	// A piece is the unit of the cache, and the least that a request fetches.
	// Small objects have small pieces, so that a few requests do not fetch all.
	pieceSize, smallPieceSize = 16 << 10, 4 << 10
	smallObject               = 32 * pieceSize
	// maxReadAhead is how many pieces a long sequential read grows to.
	maxReadAhead = 256
)

type piece []byte

func (p piece) Size() int { return len(p) }

// Object is an immutable object of known size.
type Object struct {
	bucket *Bucket
	name   string
	size   int64
	unit   int64 // the size of its pieces
	owner  uint64
}

// Object returns the named object. It makes no request.
func (b *Bucket) Object(name string, size int64) *Object {
	o := &Object{b, name, size, pieceSize, lru.NewOwner()}
	if size < smallObject {
		o.unit = smallPieceSize
	}
	return o
}

// ObjectReader reads an Object for one query. Its callers take turns.
type ObjectReader struct {
	*Object
	ctx      context.Context
	requests atomic.Int64

	mu sync.Mutex // allows one read at a time, and guards these
	// err makes a query fail at once after its first failed request.
	err error
	// A request that starts at next continues a run of so many pieces.
	next, run int64
}

// Reader returns a reader whose requests end with ctx.
func (o *Object) Reader(ctx context.Context) *ObjectReader { return &ObjectReader{Object: o, ctx: ctx} }

// Requests returns how many it has made.
func (r *ObjectReader) Requests() int64 { return r.requests.Load() }

// Size returns the length of the object.
func (o *Object) Size() int64 { return o.size }

func (r *ObjectReader) cached(number int64) piece {
	p, _ := r.bucket.cache.Get(lru.Key{Owner: r.owner, Item: number}).(piece)
	return p
}

func (o *Object) piecesTo(offset int64) int64 { return (offset + o.unit - 1) / o.unit }

// Prefetch fetches what the cache lacks of bytes [from, to), in one request.
func (r *ObjectReader) Prefetch(from, to int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, end := from/r.unit, r.piecesTo(min(to, r.size))
	for first < end && r.cached(first) != nil {
		first++
	}
	for first < end && r.cached(end-1) != nil {
		end--
	}
	// More than the cache can hold would be fetched only to be dropped.
	if first < end && (end-first)*r.unit <= int64(r.bucket.options.CacheBytes)/2 {
		r.fetch(first, end)
	}
}

// ReadAt implements io.ReaderAt.
func (r *ObjectReader) ReadAt(dst []byte, offset int64) (n int, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n < len(dst) {
		at := offset + int64(n)
		if at >= r.size {
			return n, io.EOF
		}
		held := r.cached(at / r.unit)
		if held == nil {
			held = r.fetch(at/r.unit, r.piecesTo(offset+int64(len(dst))))
		}
		if held == nil {
			return n, r.err
		}
		n += copy(dst[n:], held[at%r.unit:])
	}
	return n, nil
}

// fetch returns pieces [first, end) and perhaps more, or nil after setting err.
func (r *ObjectReader) fetch(first, end int64) []byte {
	if r.err != nil {
		return nil
	}
	if first != r.next {
		r.run = 0
	}
	end = max(end, first+min(r.run, maxReadAhead))
	r.requests.Add(1)
	r.next = end
	r.run += end - first
	contents := make([]byte, min(end*r.unit, r.size)-first*r.unit)
	readcount.Of(r.ctx).AddBucketRequest(len(contents))
	if err := r.read(r.ctx, contents, first*r.unit); err != nil {
		r.err = r.explain(r.ctx, err)
		return nil
	}
	for part := range slices.Chunk(contents, int(r.unit)) {
		r.bucket.cache.Put(lru.Key{Owner: r.owner, Item: first}, piece(slices.Clone(part)))
		first++
	}
	return contents
}

func (o *Object) read(ctx context.Context, dst []byte, offset int64) error {
	return o.bucket.request(ctx, "read", o.name, int64(len(dst)), func(ctx context.Context, client objstore.Bucket) error {
		body, err := client.GetRange(ctx, o.name, offset, int64(len(dst)))
		if err != nil {
			return err
		}
		defer body.Close()
		_, err = io.ReadFull(body, dst)
		return err
	})
}

// Missing returns the damage of an object that is not there.
func Missing(name string) *wire.DamageError {
	return &wire.DamageError{File: "bucket object " + name, Reason: "it is missing"}
}

// explain tells an object that is missing or cut short, which is damage, from an outage, which is not.
func (o *Object) explain(ctx context.Context, err error) error {
	if errors.Is(err, ErrNotFound) {
		return Missing(o.name)
	}
	if errors.Is(err, errNoAnswer) || errors.Is(err, ErrArchived) || ctx.Err() != nil {
		return err
	}
	size, sizeErr := o.bucket.Size(ctx, o.name)
	if sizeErr == nil && size < o.size {
		return &wire.DamageError{File: "bucket object " + o.name, Reason: "it is shorter than it was written"}
	}
	return err
}
