package bucket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/thanos-io/objstore"
)

// ErrDiffers reports an object that is not what it should be.
var ErrDiffers = errors.New("the object differs from the file")

// downloadStep is the most that one request fetches. GCS's client ends any request after 90 s.
const downloadStep = 32 << 20

// sizedReader tells the client the length, which spares it a buffer.
type sizedReader struct{ *io.SectionReader }

func (r sizedReader) ObjectSize() (int64, error) { return r.Size(), nil }

// Upload writes a file, reads it back and compares every byte.
func (b *Bucket) Upload(ctx context.Context, name string, file io.ReaderAt, size int64) error {
	err := b.request(ctx, "upload", name, size, func(ctx context.Context, client objstore.Bucket) error {
		return client.Upload(ctx, name, sizedReader{io.NewSectionReader(file, 0, size)})
	})
	if err != nil {
		return err
	}
	return b.Compare(ctx, name, file, size)
}

// Compare returns ErrNotFound or ErrDiffers unless the object has the bytes of the file.
func (b *Bucket) Compare(ctx context.Context, name string, file io.ReaderAt, size int64) error {
	found, err := b.Size(ctx, name)
	if err != nil {
		return err
	}
	if found != size {
		return fmt.Errorf("bucket: check %s: %w", name, ErrDiffers)
	}
	return b.Download(ctx, name, size, &comparer{want: io.NewSectionReader(file, 0, size)})
}

// Download copies an object of known size.
func (b *Bucket) Download(ctx context.Context, name string, size int64, to io.Writer) error {
	for from := int64(0); from < size; from += downloadStep {
		length := min(downloadStep, size-from)
		err := b.request(ctx, "read", name, length, func(ctx context.Context, client objstore.Bucket) error {
			body, err := client.GetRange(ctx, name, from, length)
			if err != nil {
				return err
			}
			defer body.Close()
			_, err = io.CopyN(to, body, length)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

type comparer struct {
	want io.Reader
	buf  []byte
}

func (c *comparer) Write(got []byte) (int, error) {
	c.buf = slices.Grow(c.buf[:0], len(got))[:len(got)]
	_, err := io.ReadFull(c.want, c.buf)
	if err != nil || !bytes.Equal(c.buf, got) {
		return 0, ErrDiffers
	}
	return len(got), nil
}
