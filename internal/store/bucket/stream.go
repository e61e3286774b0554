package bucket

import (
	"context"
	"io"

	"github.com/thanos-io/objstore"
)

// sizedStream is sizedReader for what can be read only once.
type sizedStream struct {
	io.Reader
	size int64
}

func (s sizedStream) ObjectSize() (int64, error) { return s.size, nil }

// UploadStream writes an object, unless contents ends in an error. It is for the caller to read it back.
func (b *Bucket) UploadStream(ctx context.Context, name string, contents io.Reader, size int64) error {
	return b.request(ctx, "upload", name, size, func(ctx context.Context, client objstore.Bucket) error {
		return client.Upload(ctx, name, sizedStream{contents, size})
	})
}

// ReadUncached fills dst with one request. It is for a copy, which would push all else out of the cache.
func (o *Object) ReadUncached(ctx context.Context, dst []byte, offset int64) error {
	if err := o.read(ctx, dst, offset); err != nil {
		return o.explain(ctx, err)
	}
	return nil
}
